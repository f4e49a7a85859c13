"""The design to report, and what may honestly be said of it."""

from __future__ import annotations

from itertools import groupby
from typing import NamedTuple

from sopt.backends.seam import strictly_below
from sopt.compiler.arrays import Design
from sopt.runtime.intervals import Measurement
from sopt.runtime.ledger import Ledger
from sopt.runtime.runs import Run

RISK = 0.05  # of calling an infeasible design feasible
RISKS = (0.03, 0.012, 0.005, 0.002, 0.001)  # shared out among the candidates, in the order of their tests


class Answer(NamedTuple):
    measurement: Measurement | None = None
    feasible: bool = False
    fresh: bool = False  # whether its runs took no part in choosing it
    unconfirmed: Measurement | None = None  # of a better design that looks feasible, but could not be shown to be


class Test(NamedTuple):
    """A candidate's runs on fresh seeds."""

    design: Design
    runs: list[Run]
    risk: float

    def measured(self, ledger: Ledger, purposes: tuple[str, ...] = ("confirm",)) -> Measurement | None:
        evidence, by_box = ledger.evidence, []
        for box, sample in zip(evidence.problem.boxes, evidence.samples(self.design)):
            own = [run for run in self.runs if run.simulator == box.simulator.name and run.purpose in purposes]
            by_box.append(
                [run for run in own if run.reading.outcome == "ok"] if box.simulator.stochastic else sample.good
            )
        return Measurement(evidence.problem, self.design, by_box) if all(by_box) and not self.cannot_work else None

    @property
    def cannot_work(self) -> bool:
        return any(run.reading.outcome == "infeasible" for run in self.runs)

    def passed(self, ledger: Ledger) -> bool:
        measured = self.measured(ledger)
        return measured is not None and measured.holds(self.risk)


def tests_of(ledger: Ledger) -> list[Test]:
    blocks = groupby(ledger.held, key=lambda held: held[0].design)
    return [Test(design, [run for _, run in block], risk) for (design, block), risk in zip(blocks, RISKS)]


def answer_of(ledger: Ledger) -> Answer:
    """Follows from the recorded runs alone, so a journal gives the same answer whenever it is read."""
    evidence = ledger.evidence
    if evidence.best is None:
        return Answer()
    if not evidence.noisy:
        return Answer(evidence.measure(evidence.best.design), evidence.best.feasible)

    from sopt.runtime.standings import standings_of

    tests = tests_of(ledger)
    fresh = {test.design: test.measured(ledger, ("confirm", "refine")) for test in tests}
    standings = standings_of(evidence)
    hopeful = [standing.design for standing in standings.all if standing.chance > 0.5 or standing.design in fresh]
    measured = [m for design in hopeful if (m := fresh[design] if design in fresh else evidence.measure(design))]

    confirmed = next((fresh[test.design] for test in tests if test.passed(ledger)), None)
    if not tests or all(test.cannot_work for test in tests):
        # No fresh runs: the search's own must do, with the risk shared among all the designs that it tried.
        confirmed = next((m for m in measured if m.holds(RISK / len(evidence.outcomes))), None)
    if confirmed and confirmed.feasible:
        loss = confirmed.formulas[0].mean
        ahead = measured[: next((place for place, m in enumerate(measured) if m.design == confirmed.design), 0)]
        better = (
            m for m in ahead if evidence.problem.limits and m.feasible and m.formulas[0].mean < strictly_below(loss)
        )
        doubtful = next((m for m in better if not m.holds(RISK / len(evidence.outcomes)) or m.design in fresh), None)
        return Answer(confirmed, True, confirmed.design in fresh, doubtful)

    tested = [m for m in fresh.values() if m]
    nearest = max(tested, key=_assurance) if tested else next(iter(measured), None)
    if nearest is None:
        nearest = evidence.measure(max(standings.all, key=lambda standing: standing.safety).design)
    return Answer(nearest, False, bool(tested))


def _assurance(measurement: Measurement) -> tuple[bool, float]:
    return measurement.feasible, min((margin.mean for margin in measurement.formulas[1:]), default=0.0)
