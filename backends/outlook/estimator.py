"""Decides when a search has converged.

A better design exists if the models hold one, or if they miss one. The first chance comes from joint samples. The
second falls with the number of designs that were tried in vain, as `miss_chance` says.
"""

from __future__ import annotations

import numpy as np

from sopt.backends.acquisition.candidates import design_in_gap
from sopt.backends.acquisition.incumbent import believed_best
from sopt.backends.interface import View
from sopt.backends.outlook.gains import FrontGains, LossGains
from sopt.backends.outlook.model_chance import model_chance
from sopt.backends.outlook.stalls import count_runs, is_flat, miss_chance, stall_length
from sopt.backends.outlook.tolerance import MAX_CHANCE, Outlook, Tolerance
from sopt.backends.regions import distance_to_nearest
from sopt.backends.surrogate.refitting import Refitter
from sopt.backends.surrogate.scenario_sharing import SharingView
from sopt.compiler.arrays import Design

_CONFIDENCE = 0.8  # Under noise, the design to beat is feasible with at least this chance.
_NEAR_CHANCE = 3 * MAX_CHANCE  # From here on, the search is near its end.
_GROWTH, _NEAR_GROWTH = 1.12, 1.05  # of the runs, between two estimates
_PROMISING = 20  # of the likeliest designs
_CONTENDERS = 2  # Under noise, so many of the likeliest designs get another run after each estimate.
_MAX_RESPONSES = 200


class OutlookEstimator:
    """Estimates the outlook of a search by any method, with models of its own."""

    def __init__(self, view: View, tolerance: Tolerance) -> None:
        self._sharing, self._tolerance = SharingView(view), tolerance
        self._view = self._sharing
        self._refitter: Refitter | None = None
        self._answer: Design = ()  # These four are from the latest estimate.
        self._threshold: float | None = None
        self._likeliest: list[Design] = []
        self._contenders: list[Design] = []
        self._checks: list[Design] = []
        self._next_estimate = 0.0  # in runs
        self._is_checked = False  # since the latest gain
        self.latest: Outlook | None = None

    def estimate(self, answer: Design | None = None) -> Outlook | None:
        """Return the outlook for this design, by default the best one; or `None` if the runs cannot tell."""
        view, problem = self._view, self._view.problem
        self._sharing.update()
        if not self._can_tell() or (answer and not (answer in view.outcomes and view.outcomes[answer].usable)):
            return None
        assert view.best
        self._refitter = self._refitter or Refitter(view)
        surrogate, has_several = self._refitter.refit(answer or view.best.design), len(problem.objectives) > 1
        if answer is None and view.noisy:
            answer, loss = believed_best(view, surrogate, _CONFIDENCE)
            if loss is None:
                return None
        answer = answer or view.best.design
        gains = (FrontGains if has_several else LossGains)(view, surrogate, answer, self._tolerance)
        self._answer, self._threshold = answer, gains.threshold
        modelled, self._likeliest = model_chance(view, surrogate, gains, np.random.default_rng(0))
        error = 0.0 if view.noisy else max(model.relative_error() for model in surrogate.models.values())
        missed = miss_chance(view, stall_length(view, self._tolerance, answer), error)
        self._contenders = self._likeliest[:_CONTENDERS] if view.noisy and missed < _NEAR_CHANCE else []
        size = self._tolerance.of(1.0 if has_several else view.outcomes[answer].loss)
        return Outlook(1 - (1 - modelled) * (1 - missed), size)

    def has_converged(self) -> bool:
        """Whether a better design is unlikely, and the checks have found none. Most calls need no model."""
        view = self._view
        self._sharing.update()
        self._checks = [design for design in self._checks if design not in view.outcomes]
        if not self._can_tell() or self._checks:
            return False
        runs = count_runs(view)
        # Under noise only the models can say which design is the best, and so how long the search has stalled.
        if miss_chance(view, runs // 2 if view.noisy else stall_length(view, self._tolerance)) > _NEAR_CHANCE:
            self.latest, self._is_checked = None, False
            return False
        if runs < self._next_estimate:
            return False
        self.latest = self.estimate()
        if self.latest is None or self.latest.chance > _NEAR_CHANCE:
            # One low estimate among high ones may be an accident of the fit, so it must hold through new checks.
            self._next_estimate, self._is_checked = _GROWTH * runs, self._is_checked and view.noisy
            return False
        self._next_estimate = _NEAR_GROWTH * runs
        if not self._is_checked:
            self._checks, self._is_checked = self._new_checks(), True
        return self.latest.chance < MAX_CHANCE and not self._checks

    def check_designs(self, count: int) -> list[Design]:
        """Return up to `count` designs that should be run before the search stops."""
        checks = [design for design in self._checks if design not in self._view.taken]
        if checks:
            return checks[:count]
        # Under noise the closest contenders get another run after each estimate, since they keep the search open.
        due, self._contenders = self._contenders[:count], self._contenders[count:]
        return due

    @property
    def checks(self) -> list[Design] | None:
        """The checks that are still to be run, or `None` if none have been chosen since the latest gain."""
        return self._checks if self._is_checked else None

    def resume(self, checks: list[Design]) -> None:
        """Go on with the checks that an earlier command chose."""
        self._checks, self._is_checked = checks, True

    def _new_checks(self) -> list[Design]:
        """Return promising designs that are nearest to the best one, and some that are farthest from all runs."""
        view, space, checks = self._view, self._view.space, list[Design]()
        count = min(3, 1 + space.dimension // 5)
        if fresh := [design for design in self._likeliest if design not in view.taken]:
            near = np.argsort(space.squared_distances(np.array(fresh), self._answer), kind="stable")[: 4 * count]
            gaps = distance_to_nearest(space.positions(np.array(fresh)), space.positions(np.array(list(view.outcomes))))
            checks += [fresh[row] for row in (*np.sort(near)[:count], *np.argsort(-gaps[:_PROMISING])[:count])]
        if not view.noisy or not checks:
            checks += filter(None, [design_in_gap(view, np.random.default_rng(0), self._threshold)])
        return list(dict.fromkeys(checks))

    def _can_tell(self) -> bool:
        view = self._view
        responses = view.problem.used_responses
        if view.front.threshold is None or not 0 < len(responses) <= _MAX_RESPONSES:
            return False
        return min(len(view.data(index).means) for index in responses) > 3 and not is_flat(view)
