"""Brings designs onto separable constraints by many small changes at once, without a solver."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sopt.backends.solvers.linear import Separable
from sopt.compiler.arrays import Designs, Floats, Ints, Mask

_MAX_SWEEPS = 150
_EFFORT = 20_000_000  # cells worked on; a row's visit counts as `_VISIT` more
_VISIT = 2000


class Projector:
    """Projects on one constraint after another: all of its variables share the change, by the room that each has."""

    def __init__(self, sizes: Sequence[int], rows: Sequence[Separable]) -> None:
        self._rows = [_SeparableLimit(row, sizes) for row in rows]

    def project(self, designs: Designs, rng: np.random.Generator, fixed: Mask | None = None) -> Designs:
        """Return the designs that could be moved to meet every row."""
        designs, met = designs.copy(), np.ones(len(designs), bool)
        free = np.ones(designs.shape[1], bool) if fixed is None else ~fixed
        sweep = sum(_VISIT + len(designs) * len(row.columns) for row in self._rows)
        for _ in range(min(_MAX_SWEEPS, 3 + _EFFORT // (1 + sweep))):
            met[:] = True
            for row in self._rows:
                levels = designs[:, row.columns]
                excess = row.excess(levels)
                if len(broken := np.flatnonzero(excess)):
                    met[broken] = False
                    designs[broken[:, None], row.columns] = row.moved(levels[broken], excess[broken], free, rng)
            if met.mean() >= 0.75:
                break
        return designs[met]


class _SeparableLimit:
    def __init__(self, form: Separable, sizes: Sequence[int]) -> None:
        self._form = form
        self.columns = np.array(form.variables, np.int64)
        self._sizes = np.array([sizes[variable] for variable in form.variables], np.int64)
        self._tabulated = np.array([variable in form.tables for variable in form.variables], bool)
        self._slopes = np.array([form.slopes.get(variable, 0.0) for variable in form.variables])
        tables = [form.tables.get(variable, np.zeros(1)) for variable in form.variables]
        self._entries = np.concatenate([*tables, []])
        self._offsets = np.cumsum([0, *map(len, tables)])[:-1]

    def _terms(self, levels: Ints) -> Floats:
        terms: Floats = levels * self._slopes
        if self._form.tables:
            terms += self._entries[self._offsets + levels * self._tabulated]
        return terms

    def excess(self, levels: Ints) -> Floats:
        """Return by how much the row's sum must fall. It is 0 where the row holds."""
        terms = self._terms(levels)
        total = terms.sum(axis=1) + self._form.constant
        rounding = self._form.rounding + 1e-15 * np.abs(terms).sum(axis=1)
        if self._form.relation == "<":
            return np.where(total < -rounding, 0.0, total + 2 * rounding + 1e-300)
        holds = (np.abs(total) if self._form.relation == "==" else total) <= rounding
        return np.where(holds, 0.0, total)

    def moved(self, levels: Ints, excess: Floats, free: Mask, rng: np.random.Generator) -> Ints:
        """Move the levels so as to remove the excess: towards an end of the range, or for a table to a random level."""
        sign = np.sign(excess)[:, None]
        goals = np.where(self._slopes * sign > 0, 0, self._sizes - 1)
        if self._form.tables:
            goals = np.where(self._tabulated, rng.integers(self._sizes, size=levels.shape), goals)
        gains = np.maximum(sign * (self._terms(levels) - self._terms(goals)), 0) * free[self.columns]
        room = np.where(self._tabulated, 1, np.abs(goals - levels)) * (gains > 0)
        share = np.abs(excess) / np.maximum(gains.sum(axis=1), np.abs(excess)).clip(min=1e-300)
        # Rounding the running total, not each share, keeps the sum. There is always one step at least.
        totals = np.cumsum(share[:, None] * room, axis=1)
        totals /= np.clip(totals[:, -1:], 1e-300, 1)
        steps = np.diff(np.floor(totals + rng.random((len(levels), 1))), axis=1, prepend=0)
        steps = np.minimum(steps.astype(np.int64), room)
        strides = np.where(self._tabulated, goals - levels, np.sign(goals - levels))
        return np.asarray(levels + steps * strides)
