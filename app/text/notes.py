"""The sentences under a result: what is in doubt, what the numbers rest on, and why runs failed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from sopt.compiler.arrays import Design
from sopt.runtime.drivers.solving import Solved
from sopt.runtime.observations.runs import Run
from sopt.runtime.search.engine import Engine
from sopt.runtime.selection.verdict import Verdict
from sopt.text.comparison import comparison_notes
from sopt.text.search_notes import search_notes
from sopt.text.wording import conflict_text, counted, first_few, objective_label, objective_values, show, show_design


def notes_of(solved: Solved) -> list[str]:
    engine, chosen = solved.engine, solved.answer.chosen
    if solved.given:
        return _notes_of_try(solved, solved.given)
    conflict = [conflict_text(solved.ending.conflict)] if solved.ending.conflict else []
    basis = _basis(solved, chosen) if chosen else _why_no_design(engine, engine.scheduler.runs, engine.store.outcomes)
    learnt = search_notes(engine.store, chosen.measured.design if chosen else None)
    failures = _failures(engine.scheduler.runs)
    return [*conflict, *comparison_notes(solved), *_close_calls(solved), *basis, *failures, *learnt]


def _notes_of_try(solved: Solved, design: Design) -> list[str]:
    """Only the given design's runs are spoken of, whatever else the journal holds."""
    if solved.ending.conflict:
        return [broken_text(solved)]
    engine, chosen = solved.engine, solved.answer.chosen
    runs = [run for sample in engine.store.samples(design) for run in sample.runs]
    basis = _basis(solved, chosen) if chosen else _why_no_design(engine, runs, [design])
    failures = () if chosen and not chosen.test.failed_runs else _failures(runs)
    return [*comparison_notes(solved), *_close_calls(solved), *basis, *failures]


def broken_text(solved: Solved) -> str:
    """Name the explicit constraints that a given design breaks."""
    problem, names = solved.engine.problem, solved.ending.conflict
    texts = {constraint.name: constraint.condition for constraint in problem.explicit_constraints}
    broken = first_few((f"{name} ({texts[name]})" if texts[name] else name for name in names), 8)
    return f"The design {show_design(problem, solved.given or ())} was not run, because it breaks {broken}."


def _close_calls(solved: Solved) -> Iterator[str]:
    problem, answer = solved.engine.problem, solved.answer
    if other := answer.unconfirmed:
        values = enumerate(objective_values(problem, other.measured))
        objectives = ", ".join(f"{objective_label(problem, index)} {show(value)}" for index, value in values)
        kind = "design" if len(problem.objectives) == 1 else "compromise"
        yield (
            f"A better {kind} ({objectives}) looks feasible but could not be confirmed: "
            f"{show_design(problem, other.design)}. {_what_would_settle(solved, other)}"
        )
    elif answer.chosen and not answer.feasible and answer.chosen.measured.feasible:
        yield f"This design looks feasible but could not be confirmed. {_what_would_settle(solved, answer.chosen)}"


def _what_would_settle(solved: Solved, verdict: Verdict) -> str:
    engine = solved.engine
    if not engine.store.problem.stochastic:
        return "A smaller standard error from the simulator may settle it."
    if solved.given:
        runs = verdict.test.runs_to_settle(verdict.risk / 3)  # A second test gets less of the risk.
        return (
            f"If its margin stays the same, `--runs {runs}` would settle it."
            if runs
            else "More `--runs` may settle it."
        )
    is_by_hand = engine.budget.runs is None
    runs = verdict.test.runs_to_settle(verdict.risk if is_by_hand else solved.answer.next_risk)
    if runs is None:
        return "More runs of it may settle it." if is_by_hand else "A larger budget may settle it."
    if is_by_hand:
        return f"If its margin stays the same, about {counted(runs, 'run')} of it in all would settle it."
    return (
        f"If its margin stays the same, about {counted(runs, 'new run')} of it would settle it: give a larger budget."
    )


def _basis(solved: Solved, chosen: Verdict) -> Iterator[str]:
    engine, measured = solved.engine, chosen.measured
    if solved.ending.status == "optimal" and engine.problem.simulators:
        yield (
            "'Optimal' assumes that a simulator always gives the same result for the same inputs. "
            "If its runs are noisy, declare it 'stochastic'."
        )
    if np.isinf(measured.errors).any():
        yield "One noisy run gives no interval, and may be luck. More runs are needed to trust it."
    if any(0 < np.ptp(chosen.test.interval(index)) < np.inf for index in range(len(measured.means))):
        source = "new runs, made after" if chosen.fresh else "the runs by which"
        caution = "" if chosen.fresh or solved.given else " So they may look too good."
        basis = "" if solved.given else f" They come from {source} the design was chosen.{caution}"
        yield f"The ranges are 95 % confidence intervals.{basis}"
        if chosen.fresh and len(solved.answer.front) > 1:
            yield "The other designs on the front were not measured again, so their values may look too good."
    if engine.store.noisy and (failed := chosen.test.failed_runs):
        against = ", and count against its limits" if engine.problem.response_constraints else ""
        yield f"Of this design's runs, {failed:,} failed. Failed runs are left out of the means{against}."


def _why_no_design(engine: Engine, runs: Sequence[Run], designs: Iterable[Design]) -> Iterator[str]:
    if impossible := [run for run in runs if run.reading.outcome == "infeasible"]:
        reason = impossible[-1].reading.message
        yield f"In {counted(len(impossible), 'run')} the simulator said that the design cannot work: {reason}"
    for design in designs:
        if all(sample.usable for sample in engine.store.samples(design)):
            yield (
                "The objective or a constraint is undefined for the responses that came back (a division by zero, "
                f"or the log or root of a negative number), as at {show_design(engine.problem, design)}."
            )
            return


def _failures(runs: Sequence[Run]) -> Iterator[str]:
    if failed := [run for run in runs if run.reading.outcome == "failed"]:
        last = failed[-1].reading.message
        yield f"The last failed run, at {show(failed[-1].design)}: {last}"
        ((commonest, count),) = Counter(run.reading.message for run in failed).most_common(1)
        if commonest != last and count > 1:
            yield f"The most common failure, in {counted(count, 'run')}: {commonest}"
