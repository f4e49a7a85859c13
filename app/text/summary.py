"""A solve's answer in words and small tables, for the terminal, the report and a notebook alike."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from sopt.compiler.arrays import Design
from sopt.compiler.declarations import Variable
from sopt.compiler.domains import Catalogue
from sopt.compiler.problem import Problem
from sopt.runtime.drivers.solving import Solved
from sopt.runtime.selection.verdict import Verdict
from sopt.text.comparison import feasibility_text
from sopt.text.margins import Margin, margins_of
from sopt.text.notes import notes_of
from sopt.text.outlook import outlook_lines
from sopt.text.wording import (
    counted,
    objective_label,
    objective_texts,
    sense,
    show,
    show_within,
    value_text,
    with_interval,
)

_MAX_COLUMNS = 8
_WHY = {
    "optimal": "every allowed design was run or is ruled out, so this is the best",
    "converged": "the method found no other design worth running",
    "target": "the target was reached",
    "budget": "the budget is spent",
    "time": "the time limit was reached",
    "interrupted": "it was stopped early",
    "infeasible": "no design can meet the constraints",
    "evaluated": "only the design that you named was judged",
    "failed": "the search found no allowed design, but it did not try them all",
}
_GOING_ON = {"budget": "a solve with a larger budget", "time": "the same command", "interrupted": "the same command"}


class Chosen(NamedTuple):
    """One variable of the answer, as text."""

    variable: str
    value: str
    columns: str  # of a catalogue's row


@dataclass(frozen=True)
class Summary:
    """All that is said of an answer, as plain text."""

    front: str  # the title of the front; "" with one objective
    headline: str
    design: list[Chosen]
    objectives: list[tuple[str, str, str]]  # each one's label, value and sense
    responses: list[tuple[str, str]]
    margins: list[Margin]
    method: str
    spending: str
    why: str
    outlook: list[str]
    notes: list[str]


def summarise(solved: Solved) -> Summary:
    problem, chosen = solved.engine.problem, solved.answer.chosen
    notes = [*hidden_rows(solved), *notes_of(solved)]
    facts = _method(solved), _spending(solved), _why(solved), outlook_lines(solved), notes
    if chosen is None:
        return Summary("", _headline(solved), [], [], [], [], *facts)
    measured, texts = chosen.measured, objective_texts(problem, chosen.measured)
    return Summary(
        _front_title(solved),
        _headline(solved),
        list(_chosen(problem, measured.design)),
        [(objective_label(problem, index), texts[index], sense(each)) for index, each in enumerate(problem.objectives)],
        [(response.label, response_text(chosen, index)) for index, response in enumerate(problem.responses)],
        margins_of(problem, chosen),
        *facts,
    )


def hidden_rows(solved: Solved) -> Iterator[str]:
    """Tell of each row of the answer that its workbook hides, since it may have been hidden to rule it out."""
    problem, chosen = solved.engine.problem, solved.answer.chosen
    design = chosen.measured.design if chosen else ()
    for variable, level, value in zip(problem.variables, design, problem.labelled(design).values() if design else ()):
        domain = variable.domain
        if isinstance(domain, Catalogue) and value is not None and domain.rows[level] in domain.table.hidden:
            line = domain.table.lines[domain.rows[level]]
            yield (
                f"{variable.label} = {show(value)} is a hidden row ({domain.table.origin}, row {line}). "
                "If it is no choice, delete it or leave it out with `where`."
            )


def _front_title(solved: Solved) -> str:
    if len(solved.engine.problem.objectives) == 1 or not solved.answer.front or solved.given:
        return ""
    title = "The complete front" if solved.ending.status == "optimal" else "The best front found"
    return f"{title}: {counted(len(solved.answer.front), 'design')}"


def _headline(solved: Solved) -> str:
    measured = solved.answer.measurement
    if solved.given:
        return _headline_of_try(solved)
    if measured is None:
        if solved.engine.space.start is None:
            return "No allowed design"
        has_result = any(run.reading.outcome == "ok" for run in solved.engine.scheduler.runs)
        return "No design could be judged" if has_result else "No run gave a result"
    if solved.answer.feasible and _front_title(solved):
        return "Recommended compromise"
    if solved.answer.chosen in solved.answer.front and not solved.answer.feasible:
        return "The compromise could not be confirmed as feasible. It is:"
    if solved.answer.feasible:
        return "Optimal design" if solved.ending.status == "optimal" else "Best design found"
    if measured.feasible:
        return "No design could be confirmed as feasible. The nearest:"
    return "No feasible design was found. The nearest miss:"


def _headline_of_try(solved: Solved) -> str:
    if solved.answer.chosen is None:
        return "This design is not allowed" if solved.ending.conflict else "This design gave no result"
    return f"This design {feasibility_text(solved, solved.answer.chosen)}"


def _chosen(problem: Problem, design: Design) -> Iterator[Chosen]:
    for variable, level, value in zip(problem.variables, design, problem.labelled(design).values()):
        cells = "" if value is None else _cells_text(problem, variable, level)
        yield Chosen(variable.label, value_text(variable, value), cells)


def _cells_text(problem: Problem, variable: Variable, level: int) -> str:
    """Return the cells of a catalogue's row that the formulas or a simulator use."""
    if not isinstance(domain := variable.domain, Catalogue):
        return ""
    used = [column for column in problem.used_columns[domain.table] if column is not domain.table.key]
    is_passed = any(problem.variables[index] is variable for each in problem.simulators for index in each.direct)
    features = domain.features if is_passed and len(domain.features) <= _MAX_COLUMNS else ()
    columns = list(dict.fromkeys([*used, *features]))[: max(len(used), _MAX_COLUMNS)]
    return show({column.name: show(column.cells[domain.rows[level]], 15) for column in columns})


def response_text(verdict: Verdict, index: int) -> str:
    """Return a response's mean with its interval, which is lopsided for a rare event."""
    interval, (low, high) = verdict.measured.response(index), verdict.test.interval(index)
    if low == high or verdict.test.bounds(index, verdict.risk) is None:
        return with_interval(interval)
    mean, first, last = (show_within(value, high - low) for value in (interval.mean, low, high))
    return f"{mean} ({first} to {last})"


def _why(solved: Solved) -> str:
    status, engine = solved.ending.status, solved.engine
    if not engine.problem.simulators and status in ("optimal", "converged"):
        return (
            "the model was solved exactly, with no simulator"
            if status == "optimal"
            else "this is the best that a search found, but it is not proved"
        )
    if status == "optimal" and len(engine.problem.objectives) > 1:
        return "every allowed design was run or is ruled out, so the front is complete"
    if solved.ending.stopped_at:
        return "more runs are unlikely to help"
    if status == "converged" and engine.is_used_up:
        again = "`sopt ask --retry-failed` proposes" if engine.budget.runs is None else "--retry-failed runs"
        return f"no design is left to run, but those whose runs failed are unknown; {again} them again"
    if status == "budget" and engine.budget.runs is None:
        return "these are all the results so far"
    if status == "interrupted" and engine.status is None:
        if engine.scheduler.avoided and not engine.scheduler.runs:
            return "its first runs all failed, and were not charged; fix the simulator, and solve again"
        return "it had not ended when the journal was read: it is still running, or was cut short"
    if engine.scheduler.journal.path and status in _GOING_ON:
        return f"{_WHY[status]}; {_GOING_ON[status]} goes on from here"
    return _WHY.get(status, status)


def _method(solved: Solved) -> str:
    method, reason = solved.ending.method, solved.ending.reason
    return "" if solved.given or not solved.engine.scheduler.runs else f"{method} ({reason})" if reason else method


def _spending(solved: Solved) -> str:
    scheduler, budget = solved.engine.scheduler, solved.engine.budget.runs
    if not solved.engine.problem.simulators:
        return "0"
    if solved.given:
        is_reused = not scheduler.spent and solved.engine.store.outcomes.get(solved.given)
        return "0 (the journal already had its results)" if is_reused else f"{scheduler.spent:,}"
    ours = [run for run in scheduler.runs if run.solve == scheduler.solve]
    counts = {
        "confirming": len(solved.engine.store.held_out),
        "failed": sum(run.reading.outcome == "failed" for run in ours),
        "more reused from the journal": len(scheduler.runs) - len(ours),
        "off the levels or incomplete": (own := sum(run.solve == scheduler.solve for run in scheduler.informing)),
        "more off the levels or incomplete, from the journal": len(scheduler.informing) - own,
    }
    details = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
    return f"{scheduler.spent:,}" + (f" of {budget:,}" if budget else "") + (f" ({details})" if details else "")
