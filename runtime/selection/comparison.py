"""Judges a design that the user named, and compares a later answer with it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from sopt.backends.data.intervals import Interval
from sopt.runtime.observations.measurement import Measurement, difference
from sopt.runtime.observations.runs import count_failures
from sopt.runtime.observations.store import ObservationStore
from sopt.runtime.observations.tries import Try
from sopt.runtime.selection.confirmation import risk_after
from sopt.runtime.selection.feasibility import FeasibilityTest
from sopt.runtime.selection.verdict import Verdict


class Comparison(NamedTuple):
    """The answer, set against a design that was tried."""

    tried: Verdict
    differences: list[Interval]  # for each objective, the answer's loss less that of the tried design


def verdict_on(store: ObservationStore, tried: Try) -> Verdict | None:
    """Judge a tried design by that try's own noisy runs, or by all its runs where the try made none.

    Return `None` if the model does not allow the design, or if its runs gave no result.
    """
    if (design := store.space.design_of(tried.values)) is None:
        return None
    samples, stochastic = store.samples(design), [each.spec.stochastic for each in store.problem.simulators]
    own = [[run for run in sample.runs if run.solve == tried.solve] for sample in samples]
    runs = [ours if ours and is_noisy else sample.runs for ours, sample, is_noisy in zip(own, samples, stochastic)]
    good = [[run for run in each if run.reading.outcome == "ok"] for each in runs]
    outcome = store.outcomes.get(design)
    if not all(good) or outcome is None or not outcome.usable:
        return None
    test = FeasibilityTest(store, Measurement(store.problem, design, good), list(map(count_failures, runs)))
    is_fresh = all(ours for ours, is_noisy in zip(own, stochastic) if is_noisy)
    # The user may have named the luckiest of the designs that were run before, so those share the risk.
    risk = risk_after(tried.failed_tests) / (1 if is_fresh else len(store.outcomes))
    return Verdict(test, test.passes(risk), is_fresh, risk)


def compare(store: ObservationStore, answer: Measurement, tries: Iterable[Try]) -> Comparison | None:
    """Compare the answer with the first of these tries that has a result."""
    tried = next(filter(None, (verdict_on(store, each) for each in tries)), None)
    if tried is None:
        return None
    if tried.design == answer.design:
        return Comparison(tried, [Interval(0.0, 0.0, 0.0)] * len(store.problem.objectives))
    objectives = range(len(store.problem.objectives))
    return Comparison(tried, [difference(answer, tried.measured, objective) for objective in objectives])
