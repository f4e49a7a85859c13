"""Bayesian search with all that the model knows."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from sopt.backends.acquisition.candidates import design_in_gap
from sopt.backends.acquisition.optimizer import AcquisitionOptimizer
from sopt.backends.initial_design import count_observed
from sopt.backends.interface import Batch, Proposal, View
from sopt.backends.methods.bayes.first_runs import FirstRuns
from sopt.backends.methods.bayes.front_search import FrontSearch
from sopt.backends.methods.bayes.global_search import GlobalSearch
from sopt.backends.methods.bayes.many_variables.local_model import LocalModel
from sopt.backends.methods.bayes.many_variables.noisy_descent import NoisyDescent
from sopt.backends.methods.bayes.many_variables.trust_region import TrustRegion
from sopt.backends.methods.bayes.plates import MIN_OBSERVED, choose_plate
from sopt.backends.options import option
from sopt.backends.scalarisation import one_objective_at_a_time
from sopt.backends.surrogate.failure_model import FailureModel
from sopt.backends.surrogate.refitting import Refitter
from sopt.backends.surrogate.scenario_sharing import SharingView
from sopt.backends.surrogate.surrogate import has_many_inputs
from sopt.compiler.arrays import Design

_Part = Callable[[], Design | None]

# A stalled search explores a gap, or with an explicit cost tries forced moves: the patience, turns and period.
_GAP_TURNS, _TRUST_REGION_TURNS = (8, 1, 4), (10, 2, 3)
_RUNS_PER_SUBPROBLEM = 15  # with many variables and several objectives
_MAX_IDLE = 30  # proposals in a row that need no run. Then it tries far designs, and after ten times as many it ends.


@dataclass(frozen=True)
class Bayes:
    """Fits a Gaussian process to each response, and runs the design that promises most. The fewest runs."""

    acquisition: str = option(
        "ei", "ei: the expected improvement; pi: the probability of improvement.", among=("ei", "pi")
    )

    def propose(self, view: View, rng: np.random.Generator) -> Iterator[Proposal]:
        if _is_large(view):
            return one_objective_at_a_time(self._propose, view, rng, _RUNS_PER_SUBPROBLEM)
        return self._propose(view, rng)

    def _propose(self, view: View, rng: np.random.Generator) -> Iterator[Proposal]:
        search = _Search(view, rng, by_size=self.acquisition == "ei")
        while search.idle < 10 * _MAX_IDLE:
            if design := search.next_design():
                yield Batch([design], wait=False, may_defer=True)
            elif view.pending:
                yield Batch([])
            else:
                return


class _Search:
    """Asks the parts of the method in turn, until one proposes a design."""

    def __init__(self, view: View, rng: np.random.Generator, by_size: bool) -> None:
        self._sharing, self._rng = SharingView(view), rng
        self._view = view = self._sharing
        self._first_runs, self._failures = FirstRuns(view, rng), FailureModel(view, rng)
        self._parts = list(self._modelling_parts(by_size))
        self._state: object = None
        self.idle = 0  # Where designs share their inputs, a proposal may need no run.

    def _modelling_parts(self, by_size: bool) -> Iterator[_Part]:
        view, rng, refitter = self._view, self._rng, Refitter(self._view, polynomials=True)
        optimizer, local = (
            AcquisitionOptimizer(view, rng, self._failures),
            LocalModel(view, rng, refitter, self._failures),
        )
        if len(view.problem.objectives) > 1:
            yield FrontSearch(view, rng, refitter, optimizer).next_design
            return
        if _is_large(view):
            yield (NoisyDescent if view.noisy else TrustRegion)(view, rng, local).next_design
        elif not view.noisy and not view.problem.objective.explicit:
            yield partial(self._if_stalled, partial(design_in_gap, view, rng, None), *_GAP_TURNS)
        elif not view.noisy and not view.space.continuous and view.space.dimension > 3:
            yield partial(self._if_stalled, TrustRegion(view, rng, local).next_design, *_TRUST_REGION_TURNS)
        yield GlobalSearch(view, rng, refitter, optimizer, by_size).next_design

    def next_design(self) -> Design | None:
        view = self._view
        self._sharing.update()
        self._note_idleness()
        if not view.best and count_observed(view) >= len(view.outcomes) + MIN_OBSERVED:
            # Runs off the levels give the models enough to go by, but no incumbent.
            return next(iter(choose_plate(view, self._rng, 1)), None) or self._first_runs.far_from_all()
        if design := self._first_runs.next_design():
            return design
        fewest = min((len(view.data(index).means) for index in view.problem.used_responses), default=2)
        if not view.best or fewest < (1 if view.noisy else 2):
            return self._first_runs.far_from_all()
        if self.idle > _MAX_IDLE and (design := self._first_runs.far_from_all()):
            return design
        self._failures.update()
        design = next(filter(None, (part() for part in self._parts)), None)
        return design or (self._first_runs.far_from_all() if view.space.continuous else None)

    def _if_stalled(self, part: _Part, patience: int, turns: int, period: int) -> Design | None:
        """After so many designs without a gain, let the part propose `turns` of every `period` designs."""
        view = self._view
        assert view.best
        stall = len(view.outcomes) + len(view.pending) - list(view.outcomes).index(view.best.design)
        return part() if stall >= patience and (stall - patience) % period < turns else None

    def _note_idleness(self) -> None:
        view = self._view
        runs = [view.data(index).counts.sum() for index in view.problem.used_responses]
        state = runs, len(view.pending), view.best and view.best.rank
        failed = bool(view.outcomes) and not next(reversed(list(view.outcomes.values()))).usable
        self._state, self.idle = state, self.idle + 1 if state == self._state and not failed else 0


def _is_large(view: View) -> bool:
    return has_many_inputs(view.space, range(len(view.space.sizes)))
