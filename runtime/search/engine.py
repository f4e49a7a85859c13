"""Decides which run of a solve comes next, and when the solve is over. Whoever makes the runs drives it."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import astuple
from functools import partial
from typing import Any, NamedTuple

from sopt.backends.space import Space
from sopt.compiler.arrays import Design
from sopt.compiler.garbage_collection import no_garbage_collection
from sopt.compiler.graph.nodes import Scalar
from sopt.compiler.problem import Problem
from sopt.runtime.journal import Journal, SolveRecord
from sopt.runtime.journal.identity import begin, try_of
from sopt.runtime.observations.seeds import Seeds
from sopt.runtime.observations.store import ObservationStore
from sopt.runtime.observations.trial import Trial
from sopt.runtime.scheduling.budget import Budget
from sopt.runtime.scheduling.scheduler import Scheduler
from sopt.runtime.search.explicit_front import best_designs
from sopt.runtime.search.optimality import OptimalityCheck
from sopt.runtime.search.stages import Stages
from sopt.runtime.search.stopping import StoppingRule, check_tolerance
from sopt.runtime.search.target import Target
from sopt.runtime.selection.answer import Answer, answer_of
from sopt.runtime.settings import Settings

_SOLVER_SECONDS = 120.0


class Ending(NamedTuple):
    """How a solve ended, as the journal keeps it."""

    status: str
    method: str
    reason: str  # why `auto` chose the method
    steps: dict[str, list[dict[str, Any]]]
    conflict: list[str]
    best: dict[str, Scalar | None] | None  # It may have no run of its own, where designs share their inputs.
    budget: int | None
    last_of_release: int  # the number of the last run that the first release made, if it ended this solve
    front: Sequence[dict[str, Scalar | None]] = ()  # These members follow `best`, and may lack runs of their own too.
    stopped_at: Sequence[float] | None = None  # the chance and the tolerance, if these stopped the solve


class Engine:
    """One solve. It takes the user's settings apart, and hands each of its parts what that part uses."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        journal: Journal,
        warn: Callable[[str], None],
        record: SolveRecord | None = None,
    ) -> None:
        """Go on with `record`, or with the journal's solve of the same model and settings, or begin a new solve."""
        began = time.monotonic()
        check_tolerance(problem, settings.stop_within)
        self.problem, self._method_name = problem, settings.method
        self.record = record or begin(problem, settings, journal)
        deadline = math.inf if settings.time_limit is None else began + settings.time_limit
        self.space = Space(problem.variables, problem.explicit_constraints, deadline=deadline)
        self.store = ObservationStore(problem, self.space, Seeds(settings.seed), warn)
        self.scheduler = Scheduler(self.store, journal, self.record.id)
        self.budget = Budget(self.scheduler, settings.budget, settings.time_limit, began)
        self._target = Target(self.store, settings.target)
        self.stopping = StoppingRule(self.store, settings)
        limits = self.budget, self._target, self.stopping
        self._new_stages = partial(Stages, self.scheduler, settings.search, settings.seed, *limits, self.record.ending)
        self.tries = list(filter(None, map(try_of, journal.tries())))  # to compare the answer with, the latest first
        self._recall_tests(journal)
        with no_garbage_collection():
            self.scheduler.load(settings.retry_failed, by_hand=settings.budget is None)
            self._recall_best()
            self.store.refresh()
        self.start_method()
        if record is None and (shortfall := self.stages.shortfall()):
            warn(shortfall)

    def _recall_tests(self, journal: Journal) -> None:
        """All solves of one model share one risk of a false claim, so the store must know their tests."""
        confirming, before = self.store.confirming, self.record.ending
        confirming.solves = {each.id for each in (self.record, *journal.solves_of(self.record.settings["model"]))}
        if before:  # An ending that lacks this field was written by the first release.
            confirming.last_of_release = before.get("last_of_release", journal.last_number())

    def _recall_best(self) -> None:
        ending = self.record.ending or {}
        for values in (ending.get("best") or {}, *ending.get("front", ())):
            if design := self.space.design_of(values):
                self.store.samples(design)

    def start_method(self) -> None:
        """Start the method anew, from the runs so far."""
        self.stages, self._revision = self._new_stages(), self.store.revision
        self._optimality = OptimalityCheck(self.store)
        self._trials = self.stages.trials()
        self.status: str | None = None

    def take_over_from(self, earlier: Engine) -> None:
        """Count the time and the runs of an earlier engine of the same command as this one's."""
        self.budget.began, self.scheduler.loaded = earlier.budget.began, earlier.scheduler.loaded

    def restore_ending(self) -> bool:
        """Take the status with which this solve ended before. Return false if it claims a proof that does not hold."""
        assert self.record.ending
        status = self.record.ending["status"]
        self.stopping.restore(self.record.ending)
        is_proof = status in ("optimal", "infeasible")
        self.status = (self.space.start and self._proved_status(thorough=is_proof)) or (None if is_proof else status)
        return self.status is not None

    def is_over(self) -> bool:
        if self._revision != self.store.revision:
            self.start_method()
        if self.budget.runs is None and self.stopping.stopped_at:  # A result that is told later may reopen a study.
            self.status = self.stopping.stopped_at = None
        self.status = self.status or self._reason_to_stop()
        return self.status is not None

    def next_trial(self) -> Trial | None:
        """Return the next trial, or `None`. Then either `status` is set, or a pending run must end first."""
        scheduler = self.scheduler
        while not self.is_over() and self.budget.unspent() > 0:
            if self.budget.unspent() < len(self.problem.simulators):
                self._finish_nearest_miss()
            if urgent := scheduler.next_urgent():
                return urgent
            # Near the end of the budget, a new design would take the runs that a begun one needs.
            if self.budget.unspent() <= 2 * scheduler.waiting.fewest and (early := scheduler.next_early()):
                return early
            try:
                trial = next(self._trials)
            except StopIteration:
                if scheduler.pending:
                    return scheduler.next_early()
                if self._finish_nearest_miss() and (urgent := scheduler.next_urgent()):
                    return urgent
                self.status = self._final_status()
                break
            if trial or scheduler.pending:
                return trial or scheduler.next_urgent() or scheduler.next_early()
        return None

    def _finish_nearest_miss(self) -> bool:
        """While no design is feasible the nearest miss is the answer, so it must be run in every scenario too."""
        best, scheduler = self.store.best, self.scheduler
        if best is None or not best.partly_run:
            return False
        missing = sum(not sample.runs for sample in self.store.samples(best.design))
        if missing > self.budget.unspent() + self.store.pending_runs[best.design]:
            return False
        scheduler.run_in_full(best.design)
        return bool(scheduler.urgent or scheduler.pending)

    def _check_for_penalty(self) -> bool:
        """One extreme value is a result, and two equal ones are a penalty. So no solve ends before it has looked."""
        scheduler, has_room = self.scheduler, self.budget.runs_left() >= len(self.problem.simulators)
        if not (self.budget.runs and has_room and not self.store.held_out and (design := self.store.penalty_check())):
            return False
        scheduler.run_in_full(design)
        return bool(scheduler.urgent or scheduler.pending)

    @property
    def is_used_up(self) -> bool:
        """Whether every design that could win has been run, but some of those runs failed."""
        return not self.store.noisy and self._optimality.in_doubt() and self._optimality.exhausted()

    def answer(self, keep: Design | None = None) -> Answer:
        """Return the answer so far. `keep` is that of `answer_of`."""
        return answer_of(self.store, keep)

    def ending(self) -> Ending:
        """Return how the solve stands. What an earlier command recorded of the method holds until it is replaced."""
        before = self.record.ending or {}
        method, reason = before.get("method", self._method_name), before.get("reason", "")
        if choice := self.stages.choice:
            method, reason = choice.method, choice.reason
        elif self._method_name != "auto":
            method, reason = self._method_name, ""
        status = self.status or ("interrupted" if self.budget.runs else "budget")
        names = self.space.conflict() if self.space.start is None and self.space.proved_empty else []
        members = [self.problem.labelled(member.design) for member in self.store.fully_run_front.members]
        best, others = members[0] if members else None, members[1:]
        steps = self._steps() or before.get("steps", {})
        outlook = self.stopping.stopped_at if status == "converged" else None
        limits = self.budget.runs, self.store.confirming.last_of_release
        return Ending(
            status, method, reason, steps, names, best, *limits, others, astuple(outlook) if outlook else None
        )

    def _steps(self) -> dict[str, list[dict[str, Any]]]:
        tables: dict[str, list[dict[str, Any]]] = {}
        for step in self.stages.steps:
            row = {name: self.problem.labelled(v) if isinstance(v, tuple) else v for name, v in step.row.items()}
            tables.setdefault(step.table, []).append(row)
        return tables

    def _reason_to_stop(self) -> str | None:
        if self.space.start is None:
            return "infeasible" if self.space.proved_empty else "time" if self.budget.seconds_left() == 0 else "failed"
        if not self.problem.simulators:
            return self._solve_without_runs()
        is_spent = self.budget.unspent() <= 0 and not self.scheduler.pending
        if self._check_for_penalty():
            return None
        if status := self._proved_status(thorough=is_spent):
            return status
        if self._is_on_target(is_spent):
            return "target"
        if is_spent:
            return "converged" if self.stages.converged else "budget"
        if (
            self.budget.runs is None and self.stopping.is_met()
        ):  # By hand, it does not wait for the trials that are out.
            self.stopping.stop()
            return "converged"
        return "time" if self.budget.seconds_left() == 0 else None

    def _solve_without_runs(self) -> str:
        limit = self.budget.seconds_left()
        seconds = _SOLVER_SECONDS if limit is None else max(limit, 0.1)
        designs, proved = best_designs(self.problem, self.space, self.stages.rng, seconds)
        for design in designs:
            self.store.samples(design)
        return "optimal" if proved else "converged"

    def _is_on_target(self, is_spent: bool) -> bool:
        if self.store.problem.stochastic:  # The stages confirm a design that looks good enough, and stop by themselves.
            return is_spent and self._target.is_met()
        return self._target.looks_met() and (not self.store.noisy or self._target.is_met())

    def _proved_status(self, thorough: bool) -> str | None:
        if self.store.noisy or not self._optimality.exhausted(thorough):
            return None
        if self._finish_nearest_miss():
            return None
        if self._optimality.in_doubt():  # A retry may yet remove the doubt.
            return None if self.scheduler.urgent or self.scheduler.pending else "converged"
        if self.space.continuous:  # Runs cover no continuous range, so the word "optimal" is never used of one.
            return "converged"
        return "optimal" if self.store.best and self.store.best.feasible else "infeasible"

    def _final_status(self) -> str:
        """Return the status of a solve whose stages have all ended."""
        if self.stages.on_target:
            return "target"
        if self.stages.converged:
            return self._proved_status(thorough=True) or "converged"
        return "time" if self.budget.runs_left() < self.budget.unspent() else "budget"
