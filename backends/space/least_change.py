"""Projects many points at once onto linear constraints within a box."""

from __future__ import annotations

import numpy as np

from sopt.compiler.arrays import Floats, Mask

_ROUNDING = 4e-16
_RIDGE = 1e-11  # lets rows repeat or contradict each other
_MAX_RESTARTS = 8
_MAX_STEPS = 120
_MAX_CELLS = 4_000_000  # held at once
_EFFORT = 1e10  # multiplications


def least_change(
    points: Floats,
    matrix: Floats,
    limits: Floats,
    is_equality: Mask,
    bounds: tuple[Floats, Floats],
    scales: Floats,
    held: Mask,
) -> Floats:
    """Return points near these that meet `matrix @ x <= limits`, or else the last ones tried.

    All but `matrix` and `is_equality` have a row for each point, and a NaN limit does not apply. Distances are in
    units of `scales`. This is Michelot's method (1986): project onto the binding rows, fix what leaves the box at its
    bound, and repeat. It is exact on a simplex. Where it fixes too much it frees everything and goes on from there.
    """
    points, applies, limits = points.copy(), np.isfinite(limits), np.nan_to_num(limits)
    fixed, binding = held | (scales == 0), applies & is_equality
    restarts, last_error = np.zeros(len(points), np.int64), np.full(len(points), np.inf)
    at, effort = np.arange(len(points)), 0.0  # `at` lists the points that still need work
    for _ in range(_MAX_STEPS):
        gaps = (points[at] @ matrix.T - limits[at]) * applies[at]
        rounding = _ROUNDING * (np.abs(points[at]) @ np.abs(matrix).T + np.abs(limits[at]))
        broken = np.where(is_equality, np.abs(gaps), gaps) > rounding
        going_on = broken.any(axis=1) & (restarts[at] <= _MAX_RESTARTS)
        at, gaps, broken = at[going_on], gaps[going_on], broken[going_on]
        if not len(at) or effort > _EFFORT:
            break

        error = np.abs(gaps * broken).sum(axis=1)
        stalled = at[(error > last_error[at] / 2) & ~(broken & ~binding[at]).any(axis=1)]
        fixed[stalled], binding[stalled] = scales[stalled] == 0, applies[stalled] & is_equality
        restarts[stalled] += 1
        binding[at] |= broken

        rows = np.flatnonzero(binding[at].any(axis=0))
        effort += len(at) * len(rows) ** 2 * matrix.shape[1]
        wanted = points[at] - _steps(matrix[rows], gaps[:, rows], binding[at][:, rows], scales[at] * ~fixed[at])
        points[at] = np.clip(wanted, bounds[0][at], bounds[1][at])
        clipped = points[at] != wanted
        fixed[at] |= clipped
        last_error[at] = np.where(clipped.any(axis=1), np.inf, error)
    return points


def _steps(matrix: Floats, gaps: Floats, binding: Mask, scales: Floats) -> Floats:
    """Return for each point the shortest step that closes the gaps of its binding rows."""
    steps = np.zeros_like(scales)
    count = max(1, _MAX_CELLS // (len(matrix) * max(matrix.shape)))
    for first in range(0, len(steps), count):
        part = slice(first, first + count)
        rows = matrix * scales[part, None, :] * binding[part, :, None]
        largest = np.abs(rows).max(axis=2)
        inverse = np.divide(1, largest, out=np.zeros_like(largest), where=largest > 1e-300)
        rows *= inverse[:, :, None]
        products = rows @ rows.transpose(0, 2, 1) + _RIDGE * np.eye(len(matrix))
        multipliers = np.linalg.solve(products, (gaps[part] * inverse)[:, :, None])
        steps[part] = scales[part] * (rows * multipliers).sum(axis=1)
    return steps
