"""The printed result."""

from __future__ import annotations

from sopt.runtime.solving import Solved
from sopt.summary import show, summarise
from sopt.terminal.layout import columns, printable

_MOST_ROWS = 40


def result_text(solved: Solved) -> str:
    summary, ending = summarise(solved), solved.ending
    blocks = [_steps(title, rows) for title, rows in ending.steps.items()]
    blocks.append(
        [summary.headline, *columns([(c.variable, c.value, c.columns and f"({c.columns})") for c in summary.design])]
    )
    if summary.objective:
        sense = "minimize" if solved.engine.problem.objective.sign > 0 else "maximize"
        blocks.append(["Objective", *columns([(*summary.objective, f"({sense})")])])
    if summary.responses:
        blocks.append(["Responses", *columns(summary.responses, most=_MOST_ROWS)])
    if summary.margins:
        margins = sorted(summary.margins, key=lambda margin: margin.verdict == "holds")
        rows = [(m.name, m.condition, m.verdict, m.margin and f"margin {m.margin}") for m in margins]
        blocks.append(["Constraints", *columns(rows, most=5 * _MOST_ROWS)])
    facts = [("Runs", summary.spending), ("Stopped", f"{ending.status}: {summary.why}")]
    if solved.engine.ledger.runs:
        facts.insert(0, ("Method", ending.method + (f" ({ending.reason})" if ending.reason else "")))
    blocks += [columns(facts, indent=0), list(map(printable, summary.notes))]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def _steps(title: str, rows: list[dict[str, object]]) -> list[str]:
    names = list(dict.fromkeys(name for row in rows for name in row))
    cells = [[_cell(row.get(name)) for name in names] for row in rows[-_MOST_ROWS:]]
    latest = f" (the last {_MOST_ROWS} of {len(rows)})" if len(rows) > _MOST_ROWS else ""
    return [title.capitalize() + latest, *columns([names, *cells])]


def _cell(value: object) -> str:
    return f"({', '.join(show(each, 15) for each in value.values())})" if isinstance(value, dict) else show(value, 4)
