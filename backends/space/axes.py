"""Converts between the levels of ordered variables and their coordinates, for many variables at once."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sopt.compiler.arrays import Floats, Points
from sopt.compiler.domains import Choices, Domain

_MAX_TABULATED = 10_000  # With more levels, the nearest one is near enough.
_BEYOND = 1e4  # levels past each end, since a result may be told for any number


class Axes:
    """A level may be a fraction here, so that whole numbers can be relaxed."""

    def __init__(self, domains: Sequence[Domain]) -> None:
        self._domains = domains
        self._tops = np.array([max(1, domain.size - 1) for domain in domains], np.float64)
        self._is_even = np.array([not (domain.log or isinstance(domain, Choices)) for domain in domains])
        self._tables: dict[int, tuple[Floats, Floats]] = {}
        for index, domain in enumerate(domains):
            if domain.ordered and not self._is_even[index] and 1 < domain.size <= _MAX_TABULATED:
                levels = np.r_[-_BEYOND, np.arange(domain.size), domain.size + _BEYOND]
                inner = domain.coordinates(np.arange(domain.size))[:, 0]
                self._tables[index] = levels, np.r_[-_BEYOND * inner[1], inner, 1 + _BEYOND * (1 - inner[-2])]

    def coordinates(self, points: Points, variables: Sequence[int]) -> Floats:
        """Return a column from 0 to 1 for each of these ordered variables."""
        columns = points[:, variables] / self._tops[variables]
        for place in np.flatnonzero(~self._is_even[variables]).tolist():
            levels, table = points[:, variables[place]], self._tables.get(variables[place])
            columns[:, place] = (
                np.interp(levels, *table) if table else self._domains[variables[place]].coordinates(levels)[:, 0]
            )
        return np.asarray(columns)

    def levels(self, coordinates: Floats, variables: Sequence[int]) -> Floats:
        """Return the levels at these coordinates, which have a column for each of these ordered variables."""
        coordinates = coordinates.clip(0, 1)
        levels = coordinates * self._tops[variables]
        for place in np.flatnonzero(~self._is_even[variables]).tolist():
            column, table = coordinates[:, place], self._tables.get(variables[place])
            levels[:, place] = (
                np.interp(column, *table[::-1]) if table else self._domains[variables[place]].level_at(column)
            )
        return np.asarray(levels)
