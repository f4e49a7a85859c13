"""Turns levels and catalogue columns into coordinates in which distance means something."""

from __future__ import annotations

import numpy as np

from sopt.compiler.arrays import Floats

MAX_COORDINATES = 16
_NEIGHBOURS = 3


def varies(column: Floats) -> bool:
    return bool(np.fmin.reduce(column) < np.fmax.reduce(column))


def has_few_gaps(column: Floats) -> bool:
    """Whether at most a third of the cells are missing, and enough are left to estimate those from."""
    gaps = int(np.isnan(column).sum())
    return not gaps or (3 * gaps <= len(column) and len(column) - gaps >= _NEIGHBOURS)


def without_gaps(columns: Floats) -> Floats:
    """Fill each gap with the median of the rows that are most alike in the complete columns, or else of all rows."""
    gaps = np.isnan(columns)
    complete = ~gaps.any(axis=0)
    if complete.all():
        return columns
    filled: Floats = np.where(gaps, np.nanmedian(columns, axis=0), columns)
    if complete.any():
        from scipy.spatial import KDTree

        points = condensed(np.column_stack(list(map(to_unit_range, columns[:, complete].T))))
        for index in np.flatnonzero(~complete):
            missing = gaps[:, index]
            known = columns[~missing, index]
            _, nearest = KDTree(points[~missing]).query(points[missing], k=range(1, _NEIGHBOURS + 1))
            filled[missing, index] = np.median(known[nearest], axis=1)
    return filled


def to_unit_range(column: Floats) -> Floats:
    """Scale values to the range 0 to 1. The scale is logarithmic if they span a decade and lie more evenly on it."""
    if np.ptp(column) == 0:
        return np.zeros_like(column)
    linear = _stretch(column)
    if column.min() <= 0 or column.max() < 10 * column.min():
        return linear
    logarithmic = _stretch(np.log(column))
    return logarithmic if _unevenness(logarithmic) < _unevenness(linear) / 2 else linear


def _stretch(column: Floats) -> Floats:
    stretched: Floats = (column - column.min()) / np.ptp(column)
    return stretched


def _unevenness(column: Floats) -> float:
    levels = np.unique(column)
    return float(np.mean((levels - np.linspace(0, 1, len(levels))) ** 2))


def condensed(columns: Floats) -> Floats:
    """Return the columns if they are few, and else their leading principal components, scaled to 0 to 1."""
    if columns.shape[1] <= MAX_COORDINATES:
        return columns
    scores, strengths, _ = np.linalg.svd(columns - columns.mean(0), full_matrices=False)
    kept = min(MAX_COORDINATES, int(np.sum(strengths > 1e-9 * strengths[0])))
    components = scores[:, :kept] * strengths[:kept]
    within: Floats = (components - components.min(0)) / np.ptp(components, axis=0).max()
    return within


def label_coordinates(count: int) -> Floats:
    """Return points that are all equally far apart, or as nearly so as a few coordinates allow."""
    if count <= 2:
        return np.arange(count, dtype=np.float64)[:, None]
    if count <= 2 * MAX_COORDINATES:
        return np.eye(count)
    return np.random.default_rng(0).integers(2, size=(count, 2 * MAX_COORDINATES)).astype(np.float64)
