"""How a solve stands. It is kept up after every run, so it only counts; words are made when they are shown."""

from __future__ import annotations

import time
from typing import Literal, NamedTuple

from sopt.backends.seam import Outcome
from sopt.compiler.problem import Problem
from sopt.runtime.engine import Engine
from sopt.runtime.runs import Run
from sopt.wording import counted, objective_label, show


class Leader(NamedTuple):
    outcome: Outcome
    basis: Literal["exact", "noisy", "confirming"]

    @property
    def news(self) -> object:
        """Changes when there is something new to tell."""
        return self.outcome.design, self.basis == "confirming" or (self.basis, self.outcome.feasible)

    def describe(self, problem: Problem) -> str:
        objective, outcome = problem.objective, self.outcome
        digits = 8 if self.basis == "exact" or objective.explicit else 4
        value = f"{objective_label(problem)} {show(objective.sign * outcome.loss, digits)}"
        if self.basis == "confirming":
            return "confirming on fresh seeds:" + (f" {value}" if objective.explicit else " the design")
        if not outcome.feasible:
            return f"none feasible yet; nearest miss: {value}"
        if self.basis == "noisy":
            return f"in the lead, unconfirmed ({counted(outcome.runs, 'noisy run')}): {value}"
        return f"best so far: {value}"


class Tally:
    """Only `update` touches the evidence, so another thread may read the rest at any time."""

    def __init__(self) -> None:
        self.engine: Engine | None = None
        self.leader: Leader | None = None
        self.failures = 0
        self._began = self._last_run = time.monotonic()

    def update(self, engine: Engine, run: Run | None) -> None:
        ledger, evidence = engine.ledger, engine.evidence
        if self.engine is None:
            self.engine, self._began = engine, time.monotonic()
            earlier = ledger.runs[: ledger.loaded]
            self.failures = sum(each.reading.outcome == "failed" for each in earlier if each.solve == ledger.solve)
        if run:
            self.failures += run.reading.outcome == "failed"
            self._last_run = time.monotonic()
        if ledger.held and (candidate := evidence.outcomes.get(ledger.held[-1][0].design)):
            self.leader = Leader(candidate, "confirming")
        else:
            best = evidence.best
            self.leader = best and Leader(best, "noisy" if evidence.noisy else "exact")

    def seconds_left(self) -> float | None:
        """Until the budget is spent at the pace so far, or until the time limit. `None` before there is a pace."""
        if self.engine is None:
            return None
        ledger, budget, limit = self.engine.ledger, self.engine.settings.budget, self.engine.seconds_left()
        done = len(ledger.runs) - ledger.loaded
        if not done or budget is None:
            return limit
        pace, left = max(0.0, self._last_run - self._began) / done, budget - ledger.spent
        under_way = min(time.monotonic() - self._last_run, 0.9 * pace * len(ledger.flying))
        estimate = max(0.0, pace * left - under_way)
        return estimate if limit is None else min(estimate, limit)
