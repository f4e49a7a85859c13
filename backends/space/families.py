"""The families of variables, such as `size[p]` for all pipes, and the order of their levels from bottom to top."""

from __future__ import annotations

from collections import defaultdict
from functools import lru_cache

import numpy as np

from sopt.backends.space import Space
from sopt.compiler.arrays import Floats, Ints
from sopt.compiler.domains import Domain


def families_of(space: Space) -> dict[str, list[int]]:
    """Return the variables that have a choice, by name. A variable without an index is a family of one."""
    families: dict[str, list[int]] = defaultdict(list)
    for index, variable in enumerate(space.variables):
        if space.sizes[index] > 1:
            families[variable.name].append(index)
    return dict(families)


def level_at_height(domain: Domain, heights: Floats) -> Ints:
    """Return the levels at these shares of the way from the bottom of a domain to its top."""
    if not domain.steps_by_levels:
        return domain.level_at(heights)
    places = np.rint(np.clip(heights, 0, 1) * (domain.size - 1)).astype(np.int64)
    return places if domain.ordered else _rows_by_size(domain)[places]


def height_of(domain: Domain, levels: Ints) -> Floats:
    """Return how far up its domain each level is, from 0 to 1."""
    if not domain.steps_by_levels:
        return domain.coordinates(levels)[:, 0]
    places = levels if domain.ordered else np.argsort(_rows_by_size(domain))[levels]
    return np.asarray(places / max(1, domain.size - 1))


@lru_cache(maxsize=1024)
def _rows_by_size(domain: Domain) -> Ints:
    """Order a catalogue along the first principal component of its columns, which is nearly always the parts' size."""
    if domain.nominal:
        return np.arange(domain.size)
    columns = domain.coordinates(np.arange(domain.size))
    columns = columns - columns.mean(axis=0)
    direction = np.linalg.svd(columns, full_matrices=False)[2][0]
    return np.argsort(columns @ direction * (np.sign(direction.sum()) or 1.0), kind="stable")
