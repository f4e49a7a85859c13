"""The tests of candidates on fresh seeds, and how they share the 5 % risk of a false claim."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from sopt.runtime.observations.confirming_runs import Block, Terms
from sopt.runtime.observations.measurement import Measurement
from sopt.runtime.observations.runs import HELD_OUT, count_failures
from sopt.runtime.observations.store import ObservationStore
from sopt.runtime.selection.feasibility import FeasibilityTest

RISK = 0.05  # of ever calling an infeasible design feasible, in all solves of a model together


def risk_after(failed_tests: int) -> float:
    """Return the risk of the next test: 5 % / (k (k + 1)), where k - 1 tests have failed before it.

    The risks add up to 5 %, as in alpha spending (Lan and DeMets, 1983). Until the first false claim, every test of an
    infeasible design has failed, so no two of them had the same k. By Bonferroni's inequality, the chance of a false
    claim is therefore at most 5 %.
    """
    return RISK / ((failed_tests + 1) * (failed_tests + 2))


def risk_left(failed_tests: int) -> float:
    """Return the sum of the risks of the next test and of all that could follow it."""
    return RISK / (failed_tests + 1)


class Confirmation:
    """One candidate's test. Its "confirm" runs decide it, and its "refine" runs only add precision."""

    def __init__(self, store: ObservationStore, block: Block, failed_before: int) -> None:
        self._store, self.design, self.runs = store, block.design, block.runs
        terms = store.confirming.terms.get(block.runs[-1].number)
        if terms is None or terms.failed_before != failed_before:
            terms = Terms(failed_before, risk_after(failed_before), allows_for_skew=True)
        _, self.risk, self._allows_for_skew = terms
        # Once the search has gone on, the runs have also taken part in ranking the designs.
        self.is_current = any(run is block.runs[0] for _, run in store.held_out)

    @property
    def cannot_work(self) -> bool:
        return any(run.reading.outcome == "infeasible" for run in self.runs)

    @cached_property
    def test(self) -> FeasibilityTest | None:
        """The test on the confirming runs; `None` if they gave no result."""
        return self._test_on(["confirm"])

    @cached_property
    def refined(self) -> FeasibilityTest | None:
        """The same on all the fresh runs, which give the reported values."""
        return self._test_on(HELD_OUT)

    @cached_property
    def passed(self) -> bool:
        return self.test is not None and self.test.passes(self.risk)

    @property
    def replications(self) -> int:
        """How many confirming seeds every stochastic simulator has been run on."""
        names = [simulator.spec.name for simulator in self._store.problem.simulators if simulator.spec.stochastic]
        confirming = [run for run in self.runs if run.purpose == "confirm"]
        return min((len({run.seed for run in confirming if run.simulator == name}) for name in names), default=0)

    def _test_on(self, purposes: Sequence[str]) -> FeasibilityTest | None:
        store, good, failures = self._store, [], []
        for simulator, sample in zip(store.problem.simulators, store.samples(self.design)):
            own = [run for run in self.runs if run.simulator == simulator.spec.name and run.purpose in purposes]
            good.append(
                [run for run in own if run.reading.outcome == "ok"] if simulator.spec.stochastic else sample.good
            )
            failures.append(count_failures(own))
        if self.cannot_work or not all(good):
            return None
        return FeasibilityTest(store, Measurement(store.problem, self.design, good), failures, self._allows_for_skew)


def confirmations_of(store: ObservationStore) -> list[Confirmation]:
    """Return the tests that all solves of this model have made, oldest first."""
    return store.derived(_confirmations, store.run_count, len(store.held_out))


def _confirmations(store: ObservationStore) -> list[Confirmation]:
    tests: list[Confirmation] = []
    for block in store.confirming.blocks:
        tests.append(Confirmation(store, block, count_failed(tests)))
    return tests


def count_failed(tests: Sequence[Confirmation]) -> int:
    return sum(not test.passed for test in tests)


def standing(store: ObservationStore) -> list[Confirmation]:
    """Return the tests that passed, oldest first, except where more runs have since made the design look infeasible."""
    tests = confirmations_of(store)

    def still_looks_feasible(test: Confirmation) -> bool:
        own = [each.refined for each in tests[tests.index(test) :] if each.design == test.design]
        outcome = store.outcomes.get(test.design)
        is_refuted = not test.is_current and not (outcome and outcome.feasible)
        return not is_refuted and all(each and each.measured.feasible for each in own)

    return [test for test in tests if test.passed and still_looks_feasible(test)]
