"""One solve: which run comes next, and when it is over. Whoever makes the runs drives it."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

from sopt.backends.registry import make_method
from sopt.compiler.fingerprint import digest, fingerprint
from sopt.compiler.problem import Problem
from sopt.compiler.space import Space
from sopt.compiler.space.explicit import best_design, conflict
from sopt.runtime.evidence import Evidence
from sopt.runtime.journal import Journal, SolveRecord
from sopt.runtime.ledger import Ledger, Trials
from sopt.runtime.plan import Plan
from sopt.runtime.proof import Proof
from sopt.runtime.seeds import Seeds
from sopt.runtime.settings import Settings
from sopt.runtime.trial import Trial

_BY_HAND = 10**9  # stands for the budget where there is none
_SOLVER_SECONDS = 120.0


class Ending(NamedTuple):
    """How a solve ended, as the journal keeps it."""

    status: str
    method: str
    reason: str = ""  # why `auto` chose the method
    steps: dict[str, list[dict[str, Any]]] = {}  # noqa: RUF012
    conflict: list[str] = []  # noqa: RUF012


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
        method = make_method(settings.method, settings.options)
        self.record = record or journal.begin(*self._identity(method, journal))
        self.space = Space(problem.variables, problem.explicit)
        self.evidence = Evidence(problem, self.space, Seeds(settings.seed), warn)
        self.ledger = Ledger(self.evidence, journal, self.record.id)
        self.ledger.load(settings.retry_failed)
        self.plan = Plan(self.ledger, method, settings, self.runs_left)
        self.status: str | None = None

    def _identity(self, method: Any, journal: Journal) -> tuple[str, dict[str, Any]]:
        settings = self.settings
        options = {
            f.name: getattr(method, f.name) for f in dataclasses.fields(method) if getattr(method, f.name) != f.default
        }
        model = fingerprint(self.problem) if journal.connection else ""
        kept = dataclasses.asdict(settings) | {
            "options": options,
            "params": dict(self.problem.parameters),
            "model": model,
        }
        return digest([model, settings.method, options, settings.seed, settings.budget is None]), kept

    def is_over(self) -> bool:
        self.status = self.status or self._reason_to_stop()
        return self.status is not None

    def next_trial(self) -> Trial | None:
        """`None` if nothing can start now. Then `status` is set, unless a run in flight must end first."""
        ledger = self.ledger
        while not self.is_over() and self._budget_left() > 0:
            if ledger.urgent:
                return ledger.issue(ledger.urgent.popleft())
            try:
                trial = next(self._trials)
            except StopIteration:
                if not ledger.flying:
                    self.status = self._last_word()
                break
            if trial or ledger.flying:
                return trial
        return None

    def spare_trial(self) -> Trial | None:
        """For someone who wants a trial while the method waits for results."""
        return None if self.status else next(self.plan.untried(), None)

    def runs_left(self) -> int:
        """By the budget, and by the time that runs have taken so far."""
        left, done, seconds = self._budget_left(), len(self.ledger.runs) - self.ledger.loaded, self.seconds_left()
        if seconds is None or not done:
            return left
        return min(left, int(0.9 * seconds * done / (time.monotonic() - self._began)))

    def seconds_left(self) -> float | None:
        limit = self.settings.time_limit
        return None if limit is None else max(0.0, limit - (time.monotonic() - self._began))

    def ending(self, unfinished: str = "interrupted") -> Ending:
        """`unfinished` is the status if it has none yet. What an earlier invocation reported stands until replaced."""
        before = Ending(**self.record.ending) if self.record.ending else Ending("", self.settings.method)
        steps: dict[str, list[dict[str, Any]]] = {}
        for step in self.plan.steps:
            row = {
                name: self.problem.labelled(cell) if isinstance(cell, tuple) else cell
                for name, cell in step.row.items()
            }
            steps.setdefault(step.table, []).append(row)
        method, reason = dataclasses.astuple(self.plan.choice) if self.plan.choice else (before.method, before.reason)
        is_empty = self.space.start is None and self.space.proved_empty
        names = conflict(self.space) if is_empty else []
        return Ending(self.status or unfinished, method, reason, steps or before.steps, names)

    @cached_property
    def _trials(self) -> Trials:
        return self.plan.trials()

    @cached_property
    def _proof(self) -> Proof:
        return Proof(self.evidence)

    def _budget_left(self) -> int:
        return (self.settings.budget or _BY_HAND) - self.ledger.spent - len(self.ledger.flying)

    def _reason_to_stop(self) -> str | None:
        if self.space.start is None:
            return "infeasible" if self.space.proved_empty else "failed"
        if not self.problem.boxes:
            design, proved = best_design(
                self.problem, self.space, self.plan.rng, self.seconds_left() or _SOLVER_SECONDS
            )
            self.evidence.samples(design or self.space.start)
            return "optimal" if proved else "converged"
        is_spent = self._budget_left() <= 0 and not self.ledger.flying
        if not self.evidence.noisy and not self.ledger.urgent:
            if status := self._proved(thorough=is_spent):
                return status
            if (best := self.evidence.best) and best.feasible and self.plan.is_within_target(best.loss):
                return "target"
        if is_spent:
            return (
                "target"
                if self.evidence.noisy and self.plan.meets_target()
                else "converged"
                if self.plan.converged
                else "budget"
            )
        return "time" if self.seconds_left() == 0 else None

    def _proved(self, thorough: bool) -> str | None:
        if self.evidence.noisy or not self._proof.exhausted(thorough):
            return None
        if self._proof.in_doubt():
            return "converged"
        return "optimal" if self.evidence.best and self.evidence.best.feasible else "infeasible"

    def _last_word(self) -> str:
        if self.plan.on_target:
            return "target"
        if self.plan.converged:
            return self._proved(thorough=True) or "converged"
        return "time" if self.runs_left() < self._budget_left() else "budget"
