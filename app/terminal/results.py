"""The printed result."""

from __future__ import annotations

from sopt.runtime.solving import Solved
from sopt.summary import summarise
from sopt.terminal.layout import MOST_ROWS, Section, as_text
from sopt.wording import sense, step_table


def result_sections(solved: Solved) -> list[Section]:
    summary, ending = summarise(solved), solved.ending
    steps = [step_table(title, rows, MOST_ROWS) for title, rows in ending.steps.items()]
    objective = solved.engine.problem.objective
    margins = [(m.name, m.condition, m.verdict, m.margin and f"margin {m.margin}") for m in summary.margins]
    details = [
        Section("Objective", [(*summary.objective, f"({sense(objective)})")] if summary.objective else []),
        Section("Responses", summary.responses),
        Section("Constraints", margins, 5 * MOST_ROWS),
    ]
    facts = [("Method", summary.method), ("Runs", summary.spending), ("Stopped", f"{ending.status}: {summary.why}")]
    return [
        *(Section(title, [names, *rows], None) for title, names, rows in steps),
        Section(
            summary.headline, [(c.variable, c.value, c.columns and f"({c.columns})") for c in summary.design], None
        ),
        *(section for section in details if section.rows),
        Section("", [fact for fact in facts if fact[1]]),
        Section("", [(note,) for note in summary.notes]),
    ]


def result_text(solved: Solved) -> str:
    return as_text(result_sections(solved))
