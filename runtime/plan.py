"""The order of a solve's runs: the method's search, and under noise the confirmation of its answer."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from sopt.backends.seam import Batch, Choice, Method, Step
from sopt.backends.threads import one_thread
from sopt.compiler.graph.operations import TOLERANCE
from sopt.compiler.space.search import random_design
from sopt.runtime.answer import answer_of
from sopt.runtime.ledger import Ledger, Trials
from sopt.runtime.settings import Settings

_MOST_IDLE = 10_000  # batches in a row that need no run, beyond those that replay the journal


class Plan:
    def __init__(self, ledger: Ledger, method: Method, settings: Settings, runs_left: Callable[[], int]) -> None:
        self._ledger, self._evidence, self._settings, self._runs_left = ledger, ledger.evidence, settings, runs_left
        self._method, self.rng = method, np.random.default_rng(settings.seed)
        self.steps: list[Step] = []
        self.choice: Choice | None = None
        self.converged = self.on_target = False
        self._next_look = 0  # the number of runs at which to see again whether a noisy target is met
        self._evidence.allowance = 100 if settings.budget is None else settings.budget - self._reserve(settings.budget)

    def trials(self) -> Trials:
        yield from self._probe()
        if not self._evidence.problem.stochastic or self._settings.budget is None:
            yield from self._search(lambda: False)
            return
        from sopt.runtime.confirmation import Confirmation

        confirmation = Confirmation(self._ledger, self._runs_left)
        while True:
            yield from self._search(lambda: self._is_time_to_confirm() or self._target_in_sight())
            early = not self.converged and not self._is_time_to_confirm()
            if not early:
                yield from confirmation.select(self._search_for)
            yield from confirmation.confirm(use_all=not early and not self.converged)
            self.on_target = self.meets_target()
            if self.on_target or not early:
                return
            self._ledger.release()

    def meets_target(self) -> bool:
        if self._settings.target is None:
            return False
        answer = answer_of(self._ledger)
        return bool(
            answer.feasible and answer.measurement and self.is_within_target(answer.measurement.formulas[0].mean)
        )

    def is_within_target(self, loss: float) -> bool:
        target = self._settings.target
        return target is not None and loss <= self._evidence.problem.objective.sign * target + TOLERANCE * abs(target)

    def untried(self) -> Trials:
        """One random design that nothing is known of, if one can be found."""
        ledger = self._ledger
        taken = {*self._evidence.outcomes, *self._evidence.pending, *ledger.avoided}
        design = random_design(self._evidence.space, self.rng, taken)
        return ledger.dispatch(Batch([design] if design else [], wait=False), "search")

    def _probe(self) -> Trials:
        """After a start at which every run failed, other designs go first, in case those designs were the cause."""
        ledger = self._ledger
        while ledger.avoided and not any(run.reading.outcome != "failed" for run in ledger.runs[ledger.loaded :]):
            before = ledger.spent
            yield from self.untried()
            yield from ledger.dispatch(Batch([]), "search")
            if ledger.spent == before:
                break
        ledger.avoided.clear()

    def _search(self, is_over: Callable[[], bool]) -> Trials:
        while not self.converged and not is_over():
            try:
                yield next(self._proposed)
            except StopIteration:
                self.converged = True

    def _search_for(self, runs: int) -> Trials:
        until = self._runs_left() - runs
        return self._search(lambda: self._runs_left() <= until)

    @cached_property
    def _proposed(self) -> Trials:
        return self._follow_method()

    def _follow_method(self) -> Trials:
        ledger, idle = self._ledger, 0
        proposals = self._method.propose(self._evidence, self.rng)
        while idle < _MOST_IDLE + 20 * len(ledger.runs):
            with one_thread():
                proposal = next(proposals, None)
            if proposal is None:
                return
            if isinstance(proposal, Step):
                self.steps.append(proposal)
            elif isinstance(proposal, Choice):
                self.choice = proposal
            else:
                if proposal.designs and not self._evidence.space.allowed(np.array(proposal.designs)).all():
                    raise AssertionError(f"{self._method} proposed a design that breaks an explicit constraint")
                idle += 1
                for trial in ledger.dispatch(proposal, "search"):
                    idle = 0
                    yield trial
                if not ledger.flying:
                    yield None  # what cost no run may still have met the target or ended the proof

    def _reserve(self, budget: int) -> int:
        """The runs that the search leaves for telling designs apart and confirming one. Limits take more."""
        problem = self._evidence.problem
        cost = sum(box.simulator.stochastic for box in problem.boxes)
        if not cost or budget < len(problem.boxes) + 2 * cost:
            return 0
        share = 0.45 if problem.limits else 0.3
        return max(2 * cost, min(math.floor(share * budget), 100 + budget // 10))

    def _is_time_to_confirm(self) -> bool:
        left = self._runs_left()
        return left <= self._reserve(self._ledger.spent + len(self._ledger.flying) + left) and (
            self._evidence.best is not None or left <= 0
        )

    def _target_in_sight(self) -> bool:
        best, spent = self._evidence.best, self._ledger.spent
        if not (best and best.feasible and self.is_within_target(best.loss) and spent >= max(4, self._next_look)):
            return False
        from sopt.runtime.standings import standings_of

        self._next_look = spent + max(2, spent // 5)
        standings = standings_of(self._evidence).all
        return any(s.chance > 0.9 and self.is_within_target(s.loss + s.loss_error) for s in standings)
