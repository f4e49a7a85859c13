"""Parts of the space of designs, and distances within it. `Space.squared_distances` measures to one design."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sopt.backends.space import Space
from sopt.compiler.arrays import Designs, Floats, Ints, Mask, Point, Points

Levels = range | Ints  # some of a variable's levels: a stretch of ordered ones, or a choice of rows or labels

_MAX_CELLS = 2_000_000  # in one matrix of distances


@dataclass(eq=False)
class Region:
    """The designs that take each variable from a subset of its levels. They need not be allowed."""

    levels: tuple[Levels, ...]

    @property
    def size(self) -> int:
        return math.prod(map(len, self.levels))

    def contains(self, points: Points, variables: Iterable[int] | None = None) -> Mask:
        """Return which points lie in the region, judged by all variables or by the given ones."""
        inside = np.ones(len(points), bool)
        for variable in range(len(self.levels)) if variables is None else variables:
            own, column = self.levels[variable], points[:, variable]
            inside &= (
                (own.start <= column) & (column <= own.stop - 1) if isinstance(own, range) else np.isin(column, own)
            )
        return inside

    def designs(self) -> Designs:
        """Return every design of a small region. The first variable changes fastest."""
        counts = np.array([len(own) for own in self.levels])
        return self.at(np.arange(self.size)[:, None] // (np.cumprod(counts) // counts) % counts)

    def at(self, places: Ints) -> Designs:
        """Return a design for each row of `places`, which gives each variable's place among the region's levels."""
        return np.column_stack(
            [own.start + place if isinstance(own, range) else own[place] for own, place in zip(self.levels, places.T)]
        )


def nearest_first(space: Space, points: Points, origin: Point) -> Ints:
    """Return the rows of the points in the order of their distance from the origin."""
    return np.argsort(space.squared_distances(points, origin), kind="stable")


def distance_to_nearest(positions: Floats, others: Floats) -> Floats:
    """Return the distance from each of some `Space.positions` to the nearest of the others; infinite if none."""
    from scipy.spatial.distance import cdist

    least, block = np.full(len(positions), np.inf), max(1, _MAX_CELLS // max(1, len(positions)))
    for first in range(0, len(others), block):
        least = np.minimum(least, cdist(others[first : first + block], positions).min(axis=0))
    return least
