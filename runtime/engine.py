"""One solve: which run comes next, and when it is over. Whoever makes the runs drives it."""

from __future__ import annotations

import gc
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

from sopt.backends.registry import make_method
from sopt.compiler.graph.nodes import Scalar
from sopt.compiler.problem import Problem
from sopt.compiler.space import Space
from sopt.compiler.space.explicit import best_design, conflict
from sopt.runtime.evidence import Evidence
from sopt.runtime.identity import begin
from sopt.runtime.journal import Journal, SolveRecord
from sopt.runtime.ledger import Ledger
from sopt.runtime.plan import Plan
from sopt.runtime.proof import Proof
from sopt.runtime.seeds import Seeds
from sopt.runtime.settings import Settings
from sopt.runtime.trial import Trial

_ENDLESS = 10**9  # stands for the budget where there is none
_SOLVER_SECONDS = 120.0


class Ending(NamedTuple):
    """How a solve ended, as the journal keeps it."""

    status: str
    method: str
    reason: str  # why `auto` chose the method
    steps: dict[str, list[dict[str, Any]]]
    conflict: list[str]
    best: dict[str, Scalar] | None  # which may have no run of its own, where designs share their inputs


class Engine:
    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        journal: Journal,
        warn: Callable[[str], None],
        record: SolveRecord | None = None,
    ) -> None:
        """Goes on with the journal's solve of the same model and settings, or with `record`, or begins a new one."""
        self.problem, self.settings, self._began = problem, settings, time.monotonic()
        self.record = record or begin(problem, settings, journal)
        self.space = Space(problem.variables, problem.explicit)
        self.evidence = Evidence(problem, self.space, Seeds(settings.seed), warn)
        self.ledger = Ledger(self.evidence, journal, self.record.id)
        with _no_garbage_collection():
            self.ledger.load(settings.retry_failed, by_hand=settings.budget is None)
            self._recall_best()
            self.evidence.refresh()
        self.start_method()

    def _recall_best(self) -> None:
        values = (self.record.ending or {}).get("best") or {}
        levels = [v.domain.level_of(values[v.label]) if v.label in values else None for v in self.problem.variables]
        if None not in levels:
            self.evidence.samples(tuple(level for level in levels if level is not None))

    def start_method(self) -> None:
        """From the runs so far."""
        method = make_method(self.settings.method, self.settings.options)
        self.plan = Plan(self.ledger, method, self.settings, self.runs_left)
        self._trials = self.plan.trials()
        self.status: str | None = None

    def is_over(self) -> bool:
        self.status = self.status or self._reason_to_stop()
        return self.status is not None

    def next_trial(self) -> Trial | None:
        """`None` if nothing can start now. Then `status` is set, unless a run in flight must end first."""
        ledger = self.ledger
        while not self.is_over() and self._budget_left() > 0:
            if urgent := ledger.next_urgent():
                return urgent
            try:
                trial = next(self._trials)
            except StopIteration:
                if not ledger.flying:
                    self.status = self._last_word()
                break
            if trial or ledger.flying:
                return trial
        return None

    def runs_left(self) -> int:
        """By the budget, and by the time that runs have taken so far."""
        left, done, seconds = self._budget_left(), len(self.ledger.runs) - self.ledger.loaded, self.seconds_left()
        if seconds is None or not done:
            return left
        pace, workers = (time.monotonic() - self._began) / done, self.evidence.workers
        if done <= 3 * workers:  # the clock still tells more of starting up than of the runs
            pace = min(pace, sum(run.reading.seconds for run in self.ledger.runs[-done:]) / done / workers) or pace
        return min(left, int(0.9 * seconds / pace))

    def seconds_left(self) -> float | None:
        limit = self.settings.time_limit
        return None if limit is None else max(0.0, limit - (time.monotonic() - self._began))

    @property
    def is_used_up(self) -> bool:
        """Whether only failed runs stand between the search and a proof."""
        return not self.evidence.noisy and self._proof.in_doubt() and self._proof.exhausted()

    def ending(self) -> Ending:
        """As it stands. What an earlier invocation said of the method holds until it is replaced."""
        before = self.record.ending or {}
        method, reason = before.get("method", self.settings.method), before.get("reason", "")
        if choice := self.plan.choice:
            method, reason = choice.method, choice.reason
        elif self.settings.method != "auto":
            method, reason = self.settings.method, ""
        status = self.status or ("interrupted" if self.settings.budget else "budget")
        names = conflict(self.space) if self.space.start is None and self.space.proved_empty else []
        best = self.problem.labelled(self.evidence.best.design) if self.evidence.best else None
        return Ending(status, method, reason, self._steps() or before.get("steps", {}), names, best)

    def _steps(self) -> dict[str, list[dict[str, Any]]]:
        tables: dict[str, list[dict[str, Any]]] = {}
        for step in self.plan.steps:
            row = {name: self.problem.labelled(v) if isinstance(v, tuple) else v for name, v in step.row.items()}
            tables.setdefault(step.table, []).append(row)
        return tables

    @cached_property
    def _proof(self) -> Proof:
        return Proof(self.evidence)

    def _budget_left(self) -> int:
        return (self.settings.budget or _ENDLESS) - self.ledger.spent - len(self.ledger.flying)

    def _reason_to_stop(self) -> str | None:
        if self.space.start is None:
            return "infeasible" if self.space.proved_empty else "failed"
        if not self.problem.boxes:
            return self._solve_outright()
        is_spent = self._budget_left() <= 0 and not self.ledger.flying
        if status := self._proved(thorough=is_spent):
            return status
        if self._is_on_target(is_spent):
            return "target"
        if is_spent:
            return "converged" if self.plan.converged else "budget"
        return "time" if self.seconds_left() == 0 else None

    def _solve_outright(self) -> str:
        limit = self.seconds_left()
        seconds = _SOLVER_SECONDS if limit is None else max(limit, 0.1)
        design, proved = best_design(self.problem, self.space, self.plan.rng, seconds)
        assert design is not None
        self.evidence.samples(design)
        return "optimal" if proved else "converged"

    def _is_on_target(self, is_spent: bool) -> bool:
        if self.settings.target is None:
            return False
        if self.problem.stochastic:  # the plan confirms a design that looks good enough, and then stops by itself
            return is_spent and self.plan.meets_target()
        best = self.evidence.best
        looks_so = best is not None and best.feasible and self.plan.is_within_target(best.loss)
        return looks_so and (not self.evidence.noisy or self.plan.meets_target())

    def _proved(self, thorough: bool) -> str | None:
        if self.evidence.noisy or not self._proof.exhausted(thorough):
            return None
        if self._proof.in_doubt():  # which a retry may yet lift
            return None if self.ledger.urgent or self.ledger.flying else "converged"
        return "optimal" if self.evidence.best and self.evidence.best.feasible else "infeasible"

    def _last_word(self) -> str:
        if self.plan.on_target:
            return "target"
        if self.plan.converged:
            return self._proved(thorough=True) or "converged"
        return "time" if self.runs_left() < self._budget_left() else "budget"


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """A large journal becomes millions of objects that all stay. To search them for garbage would add half the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
