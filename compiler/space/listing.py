"""Lists the designs that separable constraints leave open, a variable at a time, pruning as it goes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sopt.compiler.arrays import Designs
from sopt.compiler.space.linear import Separable

_MOST_CELLS = 8_000_000


def candidates(sizes: Sequence[int], rows: Sequence[Separable], most: int) -> Designs | None:
    """Every design that meets the rows, and perhaps a few more; `None` if the work would pass `most` designs."""
    rows = [*rows, *(_mirrored(row) for row in rows if row.relation == "==")]
    if len(rows) * len(sizes) > _MOST_CELLS:
        return None
    least, largest = np.zeros((2, len(rows), len(sizes)))
    touching: list[list[int]] = [[] for _ in sizes]
    for index, row in enumerate(rows):
        for variable in row.slopes.keys() | row.tables.keys():
            least[index, variable], largest[index, variable] = row.extremes(variable, sizes[variable])
            touching[variable].append(index)
    constants = np.array([row.constant for row in rows])
    rounding = 1e-11 * (np.abs(constants) + np.maximum(np.abs(least), np.abs(largest)).sum(1))
    # What each row has to spare if every variable that is still open takes its kindest level.
    spare = (rounding - constants - least.sum(1))[None, :]
    partial = np.zeros((int(np.all(spare >= 0)), 0), np.int64)
    spare = spare[: len(partial)]

    for variable, size in enumerate(sizes):
        low, high = np.zeros(len(partial), np.int64), np.full(len(partial), size - 1)
        for index in touching[variable]:
            if variable not in rows[index].tables and (slope := rows[index].slopes[variable]):
                reach = np.minimum(spare[:, index] / abs(slope), size).astype(np.int64)
                low, high = (low, np.minimum(high, reach)) if slope > 0 else (np.maximum(low, size - 1 - reach), high)
        counts = np.maximum(high - low + 1, 0)
        if counts.sum(dtype=np.float64) > min(most, max(2 * most, 1_000_000) // (variable + 1 + len(rows))):
            return None
        parents = np.repeat(np.arange(len(partial)), counts)
        levels = np.arange(len(parents)) - (np.cumsum(counts) - counts - low)[parents]
        spare = spare[parents]
        for index in touching[variable]:
            spare[:, index] -= rows[index].term(variable, levels) - least[index, variable]
        open_still = np.all(spare >= 0, axis=1)
        partial, spare = np.column_stack([partial[parents[open_still]], levels[open_still]]), spare[open_still]
    return partial


def _mirrored(row: Separable) -> Separable:
    slopes = {variable: -slope for variable, slope in row.slopes.items()}
    return replace(row, constant=-row.constant, slopes=slopes, tables={v: -table for v, table in row.tables.items()})
