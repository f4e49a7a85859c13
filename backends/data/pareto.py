"""Dominance, hypervolume and the compromise, for arrays of losses with a row for each design."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sopt.compiler.arrays import Floats, Ints, Mask
from sopt.compiler.graph.operations import TOLERANCE

REFERENCE = 1.1  # of the hypervolume, in scaled losses. It lies beyond the front's ends, so that they count too.


def without_rounding(losses: Floats) -> Floats:
    """Return the losses with those that differ only by rounding made equal, as the language compares them."""
    order = np.argsort(losses, axis=0, kind="stable")
    ordered = np.take_along_axis(losses, order, axis=0)
    is_new = np.ones(losses.shape, bool)
    is_new[1:] = np.diff(ordered, axis=0) > TOLERANCE * np.abs(ordered[1:])
    firsts = np.maximum.accumulate(is_new * np.arange(len(losses))[:, None], axis=0)
    equalised = np.empty_like(losses)
    np.put_along_axis(equalised, order, np.take_along_axis(ordered, firsts, axis=0), axis=0)
    return equalised


def non_dominated(losses: Floats) -> Mask:
    """Return which rows no other row dominates. Equal rows do not dominate each other. The losses must be finite."""
    import moocore

    if len(losses) < 2:
        return np.ones(len(losses), bool)
    return np.asarray(moocore.is_nondominated(without_rounding(losses), keep_weakly=True))


def pareto_ranks(losses: Floats) -> Ints:
    """Return a number for each row that is least on the front, one more on the front of the rest, and so on."""
    import moocore

    return np.asarray(moocore.pareto_rank(without_rounding(losses))) if len(losses) else np.zeros(0, np.int64)


def dominated_by(front: Floats, losses: Floats) -> Mask:
    """Return where a row of `front` is no worse in any objective and better in one. The last axis is the objectives."""
    dominated = np.zeros(losses.shape[:-1], bool)
    for member in front:
        rounding = TOLERANCE * np.abs(member)
        dominated |= np.all(losses >= member - rounding, axis=-1) & np.any(losses > member + rounding, axis=-1)
    return dominated


class Scaling(NamedTuple):
    """Puts objectives of any units on one scale: 0 is the best value on the front, and 1 is the worst."""

    ideal: Floats
    ranges: Floats

    @staticmethod
    def of(front: Floats) -> Scaling:
        """Return the scaling of a front. An objective that is the same all along it is scaled by its own size."""
        ideal, ranges = front.min(axis=0), np.ptp(without_rounding(front), axis=0)
        return Scaling(ideal, np.where(ranges > 0, ranges, np.where(ideal != 0, np.abs(ideal), 1.0)))

    @property
    def reference(self) -> Floats:
        """The reference point of the hypervolume, as losses."""
        return self.ideal + REFERENCE * self.ranges

    def scaled(self, losses: Floats) -> Floats:
        return np.asarray((losses - self.ideal) / self.ranges)

    def distances(self, losses: Floats) -> Floats:
        """Return each row's Euclidean distance from the ideal point, rounded so that equal distances tie."""
        return np.asarray(np.linalg.norm(self.scaled(losses), axis=-1).round(11))

    def hypervolume(self, losses: Floats) -> float:
        """Return the scaled volume that these rows dominate, up to the reference point."""
        import moocore

        inside = self.scaled(losses[np.all(losses < self.reference, axis=1)])
        return float(moocore.hypervolume(inside, ref=np.full(len(self.ideal), REFERENCE))) if len(inside) else 0.0


def front_order(losses: Floats) -> Ints:
    """Return the rows in the order of the first objective, best first. The later objectives break ties."""
    return np.lexsort(without_rounding(losses).T[::-1])


def compromise_of(front: Floats) -> int:
    """Return the row that is nearest to the ideal point. The first objective breaks ties."""
    order = front_order(front)
    return int(order[np.argmin(Scaling.of(front).distances(front[order]))])
