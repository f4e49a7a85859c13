"""Branch and bound whose every bound is rigorous, for programs at whose sizes the tolerances of HiGHS are not safe.

HiGHS only suggests the multipliers of each relaxation. Any multipliers give a valid bound, and it is worked out here
with room for every rounding error (Neumaier and Shcherbina, 2004).
"""

from __future__ import annotations

import heapq
import math
import time
from itertools import count

import numpy as np

from sopt.backends.solvers.highs import Incumbent, Milp, Session, loaded
from sopt.compiler.arrays import Floats

_MOST_NODES = 40_000
_MOST_CELLS = 10_000_000  # nodes times unknowns, since each open node holds its box
_EPSILON = float(np.finfo(np.float64).eps)
_NEARLY_EQUAL = 1e-14  # of a cost


def solve(milp: Milp, start: Floats | None, seconds: float) -> Incumbent:
    """Return the best unknowns, with a bound that is certain. `start` is another solver's answer."""
    deadline, tree = time.monotonic() + seconds, _Tree(milp)
    if start is not None:
        tree.consider(start)
    with Session(tree.highs) as session:
        for _ in range(min(_MOST_NODES, _MOST_CELLS // len(milp.cost))):
            if not tree.expand(session, deadline) or time.monotonic() > deadline:
                break
    return tree.incumbent()


def lower_bound(milp: Milp, multipliers: Floats) -> float:
    """Return a cost that no point of the box is below if it meets the rows, by weak duality."""
    sides = np.where(multipliers > 0, milp.row_low, milp.row_high)
    is_usable = np.isfinite(sides) & np.isfinite(multipliers)
    multipliers, sides = np.where(is_usable, multipliers, 0.0), np.where(is_usable, sides, 0.0)
    products = milp.values * multipliers[milp.rows]
    reduced = milp.cost - milp.column_sums(products)
    # A sum of k rounded products is off by less than k epsilons of their sizes.
    errors = _EPSILON * (milp.column_sums(products != 0) + 1) * (np.abs(milp.cost) + milp.column_sums(np.abs(products)))
    corners = [(reduced + error) * end for error in (errors, -errors) for end in (milp.low, milp.high)]
    terms = np.concatenate([multipliers * sides, np.min(corners, axis=0)])
    return math.fsum(terms) - 2 * _EPSILON * float(np.abs(terms).sum())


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
        """Close or split the box of least bound. Return false if no box is left that could win."""
        if not self._open or self._cannot_win(self._open[0][0]):
            return False
        inherited, _, low, high = heapq.heappop(self._open)
        box = self._milp._replace(low=low, high=high)
        bound, point = self._relaxation(box, session, deadline)
        bound = max(bound, inherited)
        self.consider(point)
        is_free = box.is_whole & (low < high)
        if self._cannot_win(bound) or not is_free.any():
            self._least_closed = min(self._least_closed, bound)
            return True
        fractions = np.abs(point - np.rint(point)) * is_free
        column = fractions.argmax() if fractions.any() else ((high - low) * is_free).argmax()
        cut = math.floor(point[column] if fractions.any() else (low[column] + high[column]) / 2)
        is_split = np.arange(len(low)) == column
        for ends in ((low, np.where(is_split, cut, high)), (np.where(is_split, cut + 1, low), high)):
            heapq.heappush(self._open, (bound, next(self._order), *ends))
        return True

    def _relaxation(self, box: Milp, session: Session, deadline: float) -> tuple[float, Floats]:
        """Return a bound for the box, and a point of it that is likely to be good."""
        from highspy import HighsModelStatus as Status

        highs, size, middle = self.highs, len(box.cost), np.floor((box.low + box.high) / 2)
        highs.changeColsBounds(size, np.arange(size, dtype=np.int32), box.low, box.high)
        status = session.run(deadline - time.monotonic())
        if status == Status.kOptimal:
            solution = highs.getSolution()
            bound, point = lower_bound(box, np.array(solution.row_dual)), np.array(solution.col_value)
            return float(np.ceil(bound)) if self._cost_is_whole else bound, point.clip(box.low, box.high)
        # Multipliers that put the cost 0 above 0 show that the box holds no solution (Farkas' lemma).
        rays = [highs.getDualRay()[2]] if status == Status.kInfeasible else []  # type: ignore[attr-defined]
        is_empty = any(lower_bound(box._replace(cost=np.zeros(size)), ray) > 0 for ray in rays)
        return math.inf if is_empty or _breaks_a_row(box) else -math.inf, middle.clip(box.low, box.high)

    def _cannot_win(self, bound: float) -> bool:
        return bound >= self._cost or (not self._cost_is_whole and self._cost - bound < _NEARLY_EQUAL * abs(self._cost))


def _breaks_a_row(box: Milp) -> bool:
    """Whether some row fails all over the box."""
    ends = box.values * np.array([box.low, box.high])[:, box.columns]
    errors = _EPSILON * (box.row_sums(box.values != 0) + 1) * box.row_sizes
    least, most = box.row_sums(ends.min(axis=0)) - errors, box.row_sums(ends.max(axis=0)) + errors
    return bool(np.any((least > box.row_high) | (most < box.row_low)))
