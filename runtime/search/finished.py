"""Recognises a solve that has finished, so that the same command makes no new run and gives the same design.

A method that is started again on the recorded runs may want other runs, above all after an upgrade. So the method is
not asked: the journal says how the solve ended.
"""

from __future__ import annotations

from typing import Any

from sopt.backends.data.front import Front
from sopt.compiler.arrays import Design
from sopt.runtime.journal import FINAL_STATUSES, SolveRecord
from sopt.runtime.scheduling.scheduler import Scheduler
from sopt.runtime.selection.answer import answer_of
from sopt.runtime.settings import Settings
from sopt.runtime.solution import Solution


def has_finished(record: SolveRecord, settings: Settings) -> bool:
    """Whether the solve came to its end, and these settings ask for no more than it was asked then."""
    then = record.settings
    if not record.ending or record.ending["status"] not in FINAL_STATUSES or settings.budget is None:
        return False
    if record.ending.get("stopped_at"):  # Its tolerance stopped it. A later release may refine the default one.
        is_same = settings.leaves_the_end_open if then["tolerance"] is None else settings.tolerance == then["tolerance"]
        return bool(is_same and settings.target == then["target"])
    return bool(settings.budget <= then["budget"] and settings.target == then["target"])


def to_record(solution: Solution) -> dict[str, Any]:
    """Return the solve's ending, with what any later version needs to give the same answer."""
    chosen = solution.answer.chosen
    answer = {"answer": chosen and solution.problem.labelled(chosen.design), "feasible": solution.answer.feasible}
    return solution.ending._asdict() | answer


def recorded_answer(ending: dict[str, Any], scheduler: Scheduler) -> Design | None:
    """Return the design that the solve gave, unless later runs or today's tests may have overturned it.

    A study records only its best design by the sample means, which is the answer where there is no noise.
    """
    store = scheduler.store
    design = store.space.design_of(ending.get("answer", None if store.noisy else ending["best"]) or {})
    if design is None:
        return None
    store.register(design)  # It may have no run of its own, where designs share their inputs.
    stands = _still_stands(design, scheduler) and (not ending.get("feasible") or answer_of(store, design).feasible)
    return design if stands else None


def _still_stands(design: Design, scheduler: Scheduler) -> bool:
    """Whether no run that another solve has added since can have overturned this answer."""
    store = scheduler.store
    if store.best is None or design not in store.outcomes:
        return False
    if not store.noisy:
        return not Front.is_better(store.best, store.outcomes[design])
    return bool(store.held_out) or scheduler.runs[-1].solve == scheduler.solve
