"""Converts between the levels of ordered variables and their coordinates, for many variables at once."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sopt.compiler.arrays import Floats, Points
from sopt.compiler.domains import Choices, Domain

_MAX_INTERPOLATED = 10_000  # With more levels, the nearest one is near enough.


class Axes:
    """A level may be a fraction here, so that whole numbers can be relaxed."""

    def __init__(self, domains: Sequence[Domain]) -> None:
        self._domains = domains
        self._tops = np.array([max(1, domain.size - 1) for domain in domains], np.float64)
        self._is_even = np.array([not (domain.log or isinstance(domain, Choices)) for domain in domains])

    def coordinates(self, points: Points, variables: Sequence[int]) -> Floats:
        """Return a column from 0 to 1 for each of these ordered variables."""
        columns = points[:, variables] / self._tops[variables]
        for place in np.flatnonzero(~self._is_even[variables]).tolist():
            columns[:, place] = self._domains[variables[place]].coordinates(points[:, variables[place]])[:, 0]
        return np.asarray(columns)

    def levels(self, coordinates: Floats, variables: Sequence[int]) -> Floats:
        """Return the levels at these coordinates, which have a column for each of these ordered variables."""
        levels = np.clip(coordinates, 0, 1) * self._tops[variables]
        for place in np.flatnonzero(~self._is_even[variables]).tolist():
            domain, column = self._domains[variables[place]], coordinates[:, place]
            if domain.size > _MAX_INTERPOLATED:
                levels[:, place] = domain.level_at(column)
            else:
                levels[:, place] = np.interp(column, domain.coordinates(own := np.arange(domain.size))[:, 0], own)
        return np.asarray(levels)
