"""Separable constraints and objectives as a mixed-integer linear program."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from sopt.compiler.arrays import Design, Floats, Ints
from sopt.compiler.space.linear import Separable

_FEASIBILITY = 1e-9  # the solver's tolerance
_STRICTNESS = 100 * _FEASIBILITY
_FINEST_UNIT = 10**6  # parts of the smallest coefficient
_LARGEST_TRUSTED = 1e15  # of a row's sum: beyond it floats miss whole units


class Solution(NamedTuple):
    design: Design | None
    proved: bool  # that it is the best, or that there is none


class _Row(NamedTuple):
    columns: Ints
    values: Floats
    limit: float
    is_equality: bool


def solve(
    sizes: Sequence[int], rows: Sequence[Separable], objective: Separable | None = None, seconds: float = 20
) -> Solution:
    objective = objective or Separable()
    if not rows:
        return Solution(tuple(_best_level(objective, variable, size) for variable, size in enumerate(sizes)), True)
    # The unknowns: each variable's level, then a 0-1 choice for each level of a variable that has a table.
    tabulated = sorted({variable for form in (objective, *rows) for variable in form.tables})
    ends = np.cumsum([len(sizes), *(sizes[variable] for variable in tabulated)])
    first_choice = dict(zip(tabulated, ends.tolist()))
    highest = np.concatenate([np.array(sizes, np.float64) - 1, np.ones(ends[-1] - len(sizes))])
    links = [link for variable in tabulated for link in _links(variable, sizes[variable])]
    cost, *scaled = (_scaled(form, first_choice) for form in (objective, *rows, *links))

    levels, settled = _optimise(cost, scaled, highest, seconds)
    proved = settled and all(np.abs(row.values) @ highest[row.columns] < _LARGEST_TRUSTED for row in scaled)
    if levels is None:
        return Solution(None, proved)
    return Solution(tuple(min(max(round(level), 0), size - 1) for level, size in zip(levels, sizes)), proved)


def _best_level(objective: Separable, variable: int, size: int) -> int:
    if variable in objective.tables:
        return int(np.nan_to_num(objective.term(variable, np.arange(size)), nan=np.inf).argmin())
    return size - 1 if objective.slopes.get(variable, 0.0) < 0 else 0


def _links(variable: int, size: int) -> list[Separable]:
    """One level is chosen, and it is the variable's."""
    levels = np.arange(size, dtype=np.float64)
    return [
        Separable(-1.0, {}, {variable: np.ones(size)}, "=="),
        Separable(0.0, {variable: -1.0}, {variable: levels}, "=="),
    ]


def _scaled(form: Separable, first_choice: dict[int, int]) -> _Row:
    """In whole numbers where its coefficients have a common unit, so that the solver's tolerance cannot matter."""
    choices = [first_choice[variable] + np.arange(len(table)) for variable, table in form.tables.items()]
    columns = np.concatenate([list(form.slopes), *choices]).astype(np.int64)
    values = np.nan_to_num(np.concatenate([list(form.slopes.values()), *form.tables.values()]))
    used, is_equality = np.unique(np.abs(values[values != 0])), form.relation == "=="
    unit = _common_unit(used)
    if unit is None:
        scale = max(used[0], used[-1] / _FINEST_UNIT)
        slack = 0.0 if is_equality else form.rounding / scale
        limit = -form.constant / scale + (-slack - _STRICTNESS if form.relation == "<" else slack)
        return _Row(columns, values / scale, limit, is_equality)
    limit = -form.constant / unit
    if abs(limit - round(limit)) <= form.rounding / unit + 1e-15 * abs(limit):
        return _Row(columns, np.rint(values / unit), round(limit) - (form.relation == "<"), is_equality)
    return _Row(columns, np.rint(values / unit), math.floor(limit) + 0.5 * is_equality, is_equality)


def _common_unit(magnitudes: Floats) -> float | None:
    if not len(magnitudes):
        return 1.0
    parts = 1
    for ratio in (magnitudes / magnitudes[0]).tolist():
        if ratio * parts > 1e12:
            return None
        fraction = Fraction(ratio * parts).limit_denominator(_FINEST_UNIT // parts)
        if abs(fraction - ratio * parts) > 1e-14 * ratio * parts:
            return None
        parts *= fraction.denominator
    return float(magnitudes[0] / parts)


def _optimise(cost: _Row, rows: Sequence[_Row], highest: Floats, seconds: float) -> tuple[list[float] | None, bool]:
    """The unknowns, if any were found, and whether the solver came to its end."""
    import cvxpy as cp
    from scipy import sparse

    unknowns = cp.Variable(len(highest), integer=True, bounds=[np.zeros_like(highest), highest])

    def sums(group: Sequence[_Row]) -> Any:
        values, columns = np.concatenate([row.values for row in group]), np.concatenate([row.columns for row in group])
        starts = np.cumsum([0, *(len(row.columns) for row in group)])
        return sparse.csr_array((values, columns, starts), shape=(len(group), len(highest))) @ unknowns

    constraints = []
    if equal := [row for row in rows if row.is_equality]:
        constraints.append(sums(equal) == np.array([row.limit for row in equal], np.float64))
    if at_most := [row for row in rows if not row.is_equality]:
        constraints.append(sums(at_most) <= np.array([row.limit for row in at_most], np.float64))
    program = cp.Problem(cp.Minimize(cp.sum(sums([cost]))), constraints)
    exactly = {"mip_rel_gap": 0.0, "mip_abs_gap": 0.0, "mip_feasibility_tolerance": _FEASIBILITY}
    try:
        with warnings.catch_warnings(action="ignore"):
            program.solve(solver=cp.HIGHS, time_limit=float(seconds), **exactly)
    except (cp.SolverError, ValueError):
        return None, False
    if unknowns.value is None:
        return None, program.status in (cp.INFEASIBLE, "infeasible_or_unbounded")
    return unknowns.value.tolist(), program.status == cp.OPTIMAL
