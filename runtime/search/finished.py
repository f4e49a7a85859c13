"""Recognises a solve that has finished, so that the same command makes no new run and gives the same design.

A method that is started again on the recorded runs may want other runs, above all after an upgrade. So the method is
not asked: the journal says how the solve ended.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from sopt.backends.data.front import Front
from sopt.backends.data.intervals import t_quantile
from sopt.compiler.arrays import Design
from sopt.runtime.journal import FINAL_STATUSES, SolveRecord
from sopt.runtime.observations.measurement import Measurement
from sopt.runtime.observations.store import ObservationStore
from sopt.runtime.scheduling.scheduler import Scheduler
from sopt.runtime.selection.answer import Answer, answer_of
from sopt.runtime.selection.confirmation import Confirmation, confirmations_of
from sopt.runtime.settings import Settings


class RecordedAnswer(NamedTuple):
    """The answer that a finished solve gave."""

    design: Design | None  # It is `None` if the journal cannot tell, or if later runs may have found a better one.
    was_feasible: bool

    def today(self, store: ObservationStore) -> Answer:
        """Return the design as today's rules judge it. If they refute its claim, they choose anew."""
        kept = answer_of(store, keep=self.design)
        return answer_of(store) if self.was_feasible and not kept.feasible else kept


def has_finished(record: SolveRecord, settings: Settings) -> bool:
    """Whether the solve came to its end, and these settings ask for no more than it was asked then."""
    then = record.settings
    if not record.ending or record.ending["status"] not in FINAL_STATUSES or settings.budget is None:
        return False
    if record.ending.get("stopped_at"):  # Its tolerance stopped it. A later release may refine the default one.
        is_same = settings.leaves_the_end_open if then["tolerance"] is None else settings.tolerance == then["tolerance"]
        return bool(is_same and settings.target == then["target"])
    return bool(settings.budget <= then["budget"] and settings.target == then["target"])


def to_record(answer: Answer, store: ObservationStore) -> dict[str, Any]:
    """Return what a solve's ending must hold, so that any later version can give the same answer."""
    measured = answer.measurement
    return {"answer": measured and store.problem.labelled(measured.design), "feasible": answer.feasible}


def recorded_answer(ending: dict[str, Any], scheduler: Scheduler) -> RecordedAnswer:
    store = scheduler.store
    if "answer" not in ending and store.noisy:
        design, was_feasible = _answer_of_first_release(store)
    else:
        design = store.space.design_of(ending.get("answer", ending["best"]) or {})
        was_feasible = ending.get("feasible", False)
    if design:
        store.samples(design)  # It may have no run of its own, where designs share their inputs.
    return RecordedAnswer(design if design and _still_stands(design, scheduler) else None, was_feasible)


def _still_stands(design: Design, scheduler: Scheduler) -> bool:
    """Whether no run that another solve has added since can have overturned this answer."""
    store = scheduler.store
    if store.best is None or design not in store.outcomes:
        return False
    if not store.noisy:
        return not Front.is_better(store.best, store.outcomes[design])
    return bool(store.held_out) or scheduler.runs[-1].solve == scheduler.solve


def _answer_of_first_release(store: ObservationStore) -> tuple[Design | None, bool]:
    """Version 0.1.0 did not record its answer under noise, so its rule is applied to its tests on fresh seeds.

    Without such tests its answer came from its Gaussian processes, and today's rules must choose.
    """
    tested = [(test, test.refined.measured) for test in confirmations_of(store) if test.is_current and test.refined]
    passed = next((measured for test, measured in tested if _passes_t_test(test)), None)
    if passed and passed.feasible:
        return passed.design, True
    nearest = max((measured for _, measured in tested), key=_smallest_margin, default=None)
    return nearest.design if nearest else None, False


def _passes_t_test(confirmation: Confirmation) -> bool:
    if confirmation.test is None:
        return False
    measured, confidence = confirmation.test.measured, 1 - confirmation.risk
    noisy = (margin for margin in measured.margins if margin.stderr)
    return measured.feasible and all(each.mean >= each.stderr * t_quantile(confidence, each.freedom) for each in noisy)


def _smallest_margin(measured: Measurement) -> tuple[bool, float]:
    return measured.feasible, min((margin.mean for margin in measured.margins), default=0.0)
