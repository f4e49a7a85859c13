"""Finds the designs that the models like best within some distance of a centre.

Where several limits bind, the designs that promise anything form a thin wedge, which no sampling finds. SQP on the
models does, as in COBYQA (Ragonneau, 2022). Whole numbers are relaxed for it. A knapsack problem then rounds them and
chooses the labels and rows, and SQP moves the continuous variables once more.
"""

from __future__ import annotations

from collections.abc import Container
from functools import cached_property

import numpy as np

from sopt.backends import tuning
from sopt.backends.acquisition.moves import Aim, Moves, best_combination
from sopt.backends.models.beliefs import Beliefs
from sopt.backends.solvers.trust_step import Step, TrustStep
from sopt.compiler.arrays import Design, Designs, Floats, Ints, Points
from sopt.compiler.domains import Domain


class Descent:
    """Minimises an aim. The ordered variables move within a ball about the centre, in their coordinates."""

    def __init__(self, beliefs: Beliefs, aim: Aim, centre: Ints, radius: float, continuous_only: bool = False) -> None:
        self._beliefs, self._aim, self._centre, self._radius = beliefs, aim, centre, radius
        space = self._space = beliefs.dataset.space
        self._discrete = not continuous_only and any(not each.continuous and each.size > 1 for each in space.domains)
        self._is_continuous = np.array([domain.continuous for domain in space.domains])
        held = {variable for row in space.rows if row.relation == "==" for variable in row.variables}
        self._free = [
            index
            for index, (domain, is_on) in enumerate(zip(space.domains, space.active(centre[None])[0]))
            if is_on and domain.ordered and domain.size > 1
            if domain.continuous
            or (self._discrete and domain.size >= tuning.FEWEST_RELAXED_LEVELS and index not in held)
        ]
        self._origin = space.axes.coordinates(centre[None], self._free)[0]
        linear = space.polytope.at(centre)
        self._matrix, self._limits = linear.matrix[linear.is_equality], linear.limits[linear.is_equality]
        self._soft = len(beliefs.dataset.problem.response_constraints)

    @cached_property
    def _solver(self) -> TrustStep:
        # A response often goes with 1 / x, so no size may fall to a small share of itself at once.
        sizes = self._origin + [_distance_to_zero(self._space.domains[index]) for index in self._free]
        low, high = -np.minimum(self._origin, (1 - tuning.LEAST_SHARE) * sizes), 1 - self._origin
        return TrustStep(self._functions, self._soft, len(self._limits), low / self._radius, high / self._radius)

    @cached_property
    def _best(self) -> Step:
        return self._solver.solve() if self._free else Step(np.zeros(0), np.zeros(self._soft))

    @property
    def lone_prices(self) -> Floats:
        """What each margin would be worth if it alone stood in the way of the steepest descent; 0 if nothing moves."""
        slopes = self._solver.slopes if self._free else np.zeros(1 + self._soft)
        return np.asarray(slopes[0] / np.where(slopes > 0, slopes, np.inf)[1 : 1 + self._soft])

    @property
    def prices(self) -> Floats:
        """The margins' Lagrange multipliers. One that does not bind yet may soon, so it has a price too."""
        return np.maximum(self._best.prices, tuning.LEAST_PRICE * self.lone_prices)

    def designs(self, taken: Container[Design], rng: np.random.Generator, ceiling: float = np.inf) -> Designs:
        """Return allowed designs near the least aim, which keep inside the limits by several margins of safety.

        The knapsack's design has an aim below the `ceiling`.
        """
        space, beliefs, step = self._space, self._beliefs, self._best.step
        (best,) = points = self._points(step[None])
        if self._free and self._soft:
            margins = beliefs.forecast(points, beliefs.predict(points)).margins
            clearances = np.nan_to_num(margins.median - margins.at(-np.c_[list(tuning.CAUTIONS)]), posinf=0) + 1e-10
            points = np.vstack([points, self._points(self._solver.corrected(step, clearances))])
        found = [np.rint(points).astype(np.int64)]
        if self._discrete:
            found.append(rounded := self._rounded(best, taken, rng, ceiling))
            # The continuous variables must follow the others: those of the first design, and of one more by chance.
            assignments = np.unique(rounded[:, ~self._is_continuous], axis=0, return_index=True)[1]
            for row in [0, *rng.permutation(assignments[assignments > 0])[:1]] if space.continuous else ():
                found.append(Descent(beliefs, self._aim, rounded[row], self._radius / 2, True).designs(taken, rng))
        designs = space.project(np.concatenate(found))
        return designs[space.allowed(designs)]

    def _rounded(self, point: Points, taken: Container[Design], rng: np.random.Generator, ceiling: float) -> Designs:
        """Return the knapsack's design, and then the point rounded up or down by chance."""
        whole, chances = np.floor(point), np.where(self._is_continuous, 0.5, rng.random((tuning.ROUNDINGS, len(point))))
        rounded = self._space.canonical((whole + (point - whole > chances)).astype(np.int64))
        if "knapsack" not in tuning.PARTS:
            return rounded
        moves = Moves.around(self._space, np.rint(point).astype(np.int64), self._centre, self._radius, rng)
        return np.concatenate([best_combination(self._beliefs, self._aim, moves, ceiling, taken, rng), rounded])

    def _points(self, steps: Floats) -> Points:
        points = np.tile(self._centre.astype(np.float64), (len(steps), 1))
        points[:, self._free] = self._space.axes.levels(self._origin + self._radius * steps, self._free)
        return points

    def _functions(self, steps: Floats) -> Floats:
        points, space = self._points(steps), self._space
        hard = [space.inequalities(points)] if space.stated_constraints else []
        gaps = [space.polytope.values(points) @ self._matrix.T - self._limits] if len(self._limits) else []
        return np.column_stack([*self._aim(points), *hard, self._beliefs.failures.margins(points), *gaps])


def _distance_to_zero(domain: Domain) -> float:
    """Return how far below a range of positive numbers 0 lies, in its coordinates."""
    low, high = float(domain.value(0)), float(domain.value(domain.size - 1))
    return low / (high - low) if low > 0 and not domain.log else np.inf
