"""How a solve stands. It is kept up after every run, so it only counts; words are made when they are shown."""

from __future__ import annotations

import time
from typing import Literal, NamedTuple

from sopt.backends.data.outcome import Outcome
from sopt.backends.stopping.tolerance import Outlook
from sopt.compiler.problem import Problem
from sopt.runtime.observations.runs import Run
from sopt.runtime.search.engine import Engine
from sopt.text.wording import counted, objective_label, show


class Leader(NamedTuple):
    """The design that leads so far, and what that rests on."""

    outcome: Outcome
    basis: Literal["exact", "noisy", "confirming"]
    members: int = 1  # of the front

    @property
    def news(self) -> object:
        """A value that changes when there is something new to tell."""
        return self.outcome.design, self.members, self.basis == "confirming" or (self.basis, self.outcome.feasible)

    def describe(self, problem: Problem) -> str:
        if len(problem.objectives) > 1:
            return self._describe_front(problem)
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

    def _describe_front(self, problem: Problem) -> str:
        if self.basis == "confirming":
            return "confirming the compromise on fresh seeds"
        pairs = zip(problem.objectives, self.outcome.losses)
        values = ", ".join(f"{objective.name} {show(objective.sign * loss, 4)}" for objective, loss in pairs)
        if not self.outcome.feasible:
            return f"none feasible yet; nearest miss: {values}"
        return f"{self.members:,} on the front{', unconfirmed' * (self.basis == 'noisy')}; compromise: {values}"


class Tally:
    """Counts a solve's progress. Only `update` touches the store, so another thread may read the rest at any time."""

    def __init__(self) -> None:
        self.engine: Engine | None = None
        self.leader: Leader | None = None
        self.failures = 0
        self.outlook: Outlook | None = None
        self._began = self._last_run = time.monotonic()

    def update(self, engine: Engine, run: Run | None) -> None:
        scheduler, store = engine.scheduler, engine.store
        if self.engine is not engine:
            self.engine, self._began = engine, time.monotonic()
            earlier = scheduler.runs[: scheduler.loaded]
            self.failures = sum(each.reading.outcome == "failed" for each in earlier if each.solve == scheduler.solve)
        if run:
            self.failures += run.reading.outcome == "failed"
            self._last_run = time.monotonic()
        self.outlook = engine.stopping.stopped_at or engine.stopping.latest
        if store.held_out and (candidate := store.outcomes.get(store.held_out[-1][0].design)):
            self.leader = Leader(candidate, "confirming")
        else:
            front = store.fully_run_front
            best = front.compromise
            self.leader = best and Leader(best, "noisy" if store.noisy else "exact", len(front.members))

    def seconds_left(self) -> float | None:
        """Return the time until the budget is spent at the pace so far, or until the time limit, if either is known."""
        if self.engine is None:
            return None
        scheduler, budget, limit = self.engine.scheduler, self.engine.budget.runs, self.engine.budget.seconds_left()
        done = len(scheduler.runs) - scheduler.loaded
        if not done or budget is None:
            return limit
        pace, left = max(0.0, self._last_run - self._began) / done, budget - scheduler.spent
        under_way = min(time.monotonic() - self._last_run, 0.9 * pace * len(scheduler.pending))
        estimate = max(0.0, pace * left - under_way)
        return estimate if limit is None else min(estimate, limit)
