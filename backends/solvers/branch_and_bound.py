"""Branch and bound whose every bound is rigorous, for programs at whose sizes the tolerances of HiGHS are not safe.

HiGHS only suggests the multipliers of each relaxation. Any multipliers give a valid bound, and it is worked out here
with room for every rounding error (Neumaier and Shcherbina, 2004).
"""

from __future__ import annotations

import heapq
import math
import time
from itertools import count
from typing import NamedTuple

import numpy as np

from sopt.backends.solvers.highs import Incumbent, Milp, Session, loaded
from sopt.compiler.arrays import Floats

_MAX_NODES = 40_000
_MAX_CELLS = 10_000_000  # open boxes times unknowns
_EPSILON = float(np.finfo(np.float64).eps)
_NEARLY_EQUAL = 1e-14  # of a cost


def solve(milp: Milp, start: Floats | None, seconds: float) -> Incumbent:
    """Return the best unknowns, with a bound that is certain. `start` is another solver's answer."""
    deadline, tree = time.monotonic() + seconds, _Tree(milp)
    if start is not None:
        tree.consider(start)
    with Session(tree.highs) as session:
        for _ in range(_MAX_NODES):
            if not tree.expand(session, deadline) or time.monotonic() > deadline:
                break
    return tree.incumbent()


class Bound(NamedTuple):
    """What some multipliers prove of the points of a box that meet the rows."""

    cost: float  # None costs less.
    slopes: Floats  # That rises at least so fast as an unknown leaves its low end or, if negative, its high end.


def lower_bound(milp: Milp, multipliers: Floats) -> Bound:
    """Apply weak duality."""
    sides = np.where(multipliers > 0, milp.row_low, milp.row_high)
    is_usable = np.isfinite(sides) & np.isfinite(multipliers)
    multipliers, sides = np.where(is_usable, multipliers, 0.0), np.where(is_usable, sides, 0.0)
    products = milp.values * multipliers[milp.rows]
    reduced = milp.cost - milp.column_sums(products)
    # A sum of k rounded products is off by less than k epsilons of their sizes.
    errors = _EPSILON * (milp.column_sums(products != 0) + 1) * (np.abs(milp.cost) + milp.column_sums(np.abs(products)))
    corners = [(reduced + error) * end for error in (errors, -errors) for end in (milp.low, milp.high)]
    terms = np.concatenate([multipliers * sides, np.min(corners, axis=0)])
    slopes = np.sign(reduced) * np.maximum(np.abs(reduced) - 2 * errors, 0)
    return Bound(math.fsum(terms) - 2 * _EPSILON * float(np.abs(terms).sum()), slopes)


class _Tree:
    """The boxes that may still hold a better solution, the one of least bound first."""

    def __init__(self, milp: Milp) -> None:
        self._milp, self.highs = milp, loaded(milp)
        self.highs.setOptionValue("presolve", "off")  # It would leave no ray to show that a box is empty.
        self._cost_is_whole = not np.any(milp.cost % 1) and not np.any(milp.cost[~milp.is_whole])
        self._best: Floats | None = None
        self._cost = self._least_closed = math.inf
        self._order = count(-1, -1)  # Of equal bounds the latest comes first, so that the search dives.
        self._open: list[tuple[float, int, Floats, Floats]] = [(-math.inf, 0, milp.low, milp.high)]

    def incumbent(self) -> Incumbent:
        return Incumbent(self._best, min(self._cost, self._least_closed, *(node[0] for node in self._open[:1])))

    def consider(self, unknowns: Floats) -> None:
        """Keep the rounded unknowns if they are the best solution so far."""
        unknowns = self._milp.rounded(unknowns)
        if (cost := math.fsum(self._milp.cost * unknowns)) < self._cost and self._milp.is_met_by(unknowns):
            self._best, self._cost = unknowns, cost

    def expand(self, session: Session, deadline: float) -> bool:
        """Close or split the box of least bound. Return false if none could win, or too many are open."""
        if not 0 < len(self._open) * len(self._milp.cost) < _MAX_CELLS or self._cannot_win(self._open[0][0]):
            return False
        inherited, _, low, high = heapq.heappop(self._open)
        box = self._milp._replace(low=low, high=high)
        relaxed, point = self._relaxation(box, session, deadline)
        bound = max(float(np.ceil(relaxed.cost)) if self._cost_is_whole else relaxed.cost, inherited)
        self.consider(point)
        if self._cannot_win(bound) or not np.any(box.is_whole & (low < high)):
            self._least_closed = min(self._least_closed, bound)
            return True
        low, high = self._narrowed(box, relaxed)
        point, is_free = point.clip(low, high), box.is_whole & (low < high)
        if not is_free.any():
            heapq.heappush(self._open, (bound, next(self._order), low, high))
            return True
        fractions = np.abs(point - np.rint(point)) * is_free
        column = fractions.argmax() if fractions.any() else ((high - low) * is_free).argmax()
        cut = math.floor(point[column] if fractions.any() else (low[column] + high[column]) / 2)
        is_split = np.arange(len(low)) == column
        heapq.heappush(self._open, (bound, next(self._order), low, np.where(is_split, cut, high)))
        heapq.heappush(self._open, (bound, next(self._order), np.where(is_split, cut + 1, low), high))
        return True

    def _narrowed(self, box: Milp, bound: Bound) -> tuple[Floats, Floats]:
        """Drop the whole values that would raise the bound past the best cost (reduced-cost fixing)."""
        room = self._cost - bound.cost + 4 * _EPSILON * abs(self._cost)
        with np.errstate(divide="ignore", over="ignore"):
            steps = np.where(box.is_whole, np.floor(room / np.abs(bound.slopes) * (1 + 4 * _EPSILON)), np.inf)
        low = np.where(bound.slopes < 0, np.maximum(box.low, box.high - steps), box.low)
        return low, np.where(bound.slopes > 0, np.minimum(box.high, box.low + steps), box.high)

    def _relaxation(self, box: Milp, session: Session, deadline: float) -> tuple[Bound, Floats]:
        """Return a bound for the box, and a point of it that is likely to be good."""
        from highspy import HighsModelStatus as Status

        highs, size, middle = self.highs, len(box.cost), np.floor((box.low + box.high) / 2)
        highs.changeColsBounds(size, np.arange(size, dtype=np.int32), box.low, box.high)
        status = session.run(deadline - time.monotonic())
        if status == Status.kOptimal:
            solution = highs.getSolution()
            return lower_bound(box, np.array(solution.row_dual)), np.array(solution.col_value)
        # Multipliers that put the cost 0 above 0 show that the box holds no solution (Farkas' lemma).
        rays = [highs.getDualRay()[2]] if status == Status.kInfeasible else []  # type: ignore[attr-defined]
        is_empty = any(lower_bound(box._replace(cost=np.zeros(size)), ray).cost > 0 for ray in rays)
        return Bound(math.inf if is_empty or _breaks_a_row(box) else -math.inf, np.zeros(size)), middle

    def _cannot_win(self, bound: float) -> bool:
        return bound >= self._cost or (not self._cost_is_whole and self._cost - bound < _NEARLY_EQUAL * abs(self._cost))


def _breaks_a_row(box: Milp) -> bool:
    """Whether some row fails all over the box."""
    ends = box.values * np.array([box.low, box.high])[:, box.columns]
    errors = _EPSILON * (box.row_sums(box.values != 0) + 1) * box.row_sizes
    least, most = box.row_sums(ends.min(axis=0)) - errors, box.row_sums(ends.max(axis=0)) + errors
    return bool(np.any((least > box.row_high) | (most < box.row_low)))
