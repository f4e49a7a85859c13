"""Rules out the levels that separable constraints leave no room for, before a solver sees them.

A price or a mass of 1e20 for "never" goes this way. In the solver it would hide every ordinary number beside it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from sopt.backends.solvers.linear import Separable
from sopt.compiler.arrays import Design, Floats, Ints
from sopt.compiler.graph.operations import TOLERANCE

_MAX_PASSES = 4


class Box:
    """What each variable of some separable forms can still be."""

    def __init__(self, sizes: Sequence[int], forms: Sequence[Separable]) -> None:
        self.sizes = sizes
        self.continuous = {variable: domain for form in forms for variable, domain in form.continuous.items()}
        self.levels: dict[int, Ints] = {}  # of the variables that have a table
        for form in forms:
            for variable, table in form.tables.items():
                levels = self.levels.get(variable, np.arange(len(table)))
                self.levels[variable] = levels[~np.isnan(table[levels])]
        self._ends: dict[int, tuple[float, float]] = {v: (0, sizes[v] - 1) for form in forms for v in form.slopes}
        self._ends |= {variable: (domain.low, domain.high) for variable, domain in self.continuous.items()}

    def ends(self, variable: int) -> tuple[float, float]:
        """Return the least and the largest level, or for a continuous variable the least and the largest value."""
        levels = self.levels.get(variable)
        return self._ends[variable] if levels is None else (int(levels[0]), int(levels[-1]))

    def entries(self, form: Separable, variable: int) -> Floats:
        """Return the form's term at each level that is left, or only at both ends if the variable has no table."""
        if variable in self.levels:
            return form.term(variable, self.levels[variable])
        return form.slopes[variable] * np.array(self._ends[variable], np.float64)

    def narrow(self, rows: Sequence[Separable]) -> bool:
        """Drop the levels at which a row fails whatever the other variables are. Return whether any design is left."""
        if not all(map(len, self.levels.values())):
            return False
        inequalities = [*rows, *(row.mirrored() for row in rows if row.relation == "==")]
        for _ in range(_MAX_PASSES):
            changed = False
            for row in inequalities:
                least = [row.constant, *(self.entries(row, variable).min() for variable in row.variables)]
                spare = -math.fsum(least) + row.rounding + 2 * TOLERANCE * math.fsum(map(abs, least))
                if spare < 0:
                    return False
                changed |= self._limit(row, spare)
            if not changed:
                break
        return True

    def narrow_to(self, objective: Separable, design: Design) -> None:
        """Drop the levels at which the objective is worse than at this design, whatever the other variables are."""
        terms = objective.terms(design)
        least = np.array([self.entries(objective, variable).min() for variable in objective.variables])
        rounding = 2 * TOLERANCE * np.sum((np.abs(terms) + np.abs(least))[terms != least])
        self._limit(objective, max(0.0, math.fsum(terms - least)) + rounding)

    def _limit(self, form: Separable, spare: float) -> bool:
        """Keep the levels at which a term is at most `spare` above its least value. Return whether any went."""
        changed = False
        for variable in form.variables:
            entries = self.entries(form, variable)
            if np.ptp(entries) <= spare:
                continue
            if variable in self.levels:
                self.levels[variable], changed = self.levels[variable][entries - entries.min() <= spare], True
                continue
            slope, (low, high) = form.slopes[variable], self._ends[variable]
            # A continuous variable gets twice its reach, so that the solver never stops at this rounded end.
            reach = 2 * spare / abs(slope) if variable in self.continuous else math.floor(spare / abs(slope))
            self._ends[variable] = (low, min(high, low + reach)) if slope > 0 else (max(low, high - reach), high)
            changed |= reach < (high - low) / 2
        return changed
