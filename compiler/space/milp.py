"""Separable constraints and objectives as a mixed-integer linear program."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sopt.compiler.arrays import Design
from sopt.compiler.space.linear import Separable

_STRICTNESS = 1e-5  # above the solver's own tolerance


class Solution(NamedTuple):
    design: Design | None
    proved: bool  # that it is the best, or that there is none


def solve(
    sizes: Sequence[int], rows: Sequence[Separable], objective: Separable | None = None, seconds: float = 20
) -> Solution:
    import cvxpy as cp
    from scipy import sparse

    forms = [objective or Separable(), *rows]
    tabulated = sorted({variable for form in forms for variable in form.tables})
    # The unknowns: each variable's level, then a 0-1 choice for each level of a variable that has a table.
    ends = np.cumsum([len(sizes), *(sizes[variable] for variable in tabulated)])
    first = dict(zip(tabulated, ends.tolist()))
    highest = np.concatenate([np.array(sizes, np.float64) - 1, np.ones(ends[-1] - len(sizes))])
    for variable in tabulated:
        levels = np.arange(sizes[variable], dtype=np.float64)
        forms.append(Separable(-1.0, {}, {variable: np.ones_like(levels)}, "=="))
        forms.append(Separable(0.0, {variable: -1.0}, {variable: levels}, "=="))

    entries, bounds = [], []
    for form in forms:
        columns = np.concatenate([list(form.slopes), *(first[v] + np.arange(sizes[v]) for v in form.tables)])
        values = np.nan_to_num(np.concatenate([list(form.slopes.values()), *form.tables.values()]))
        used = np.abs(values[values != 0])
        scale = max(used.min(), used.max() * 1e-6) if len(used) else 1.0
        entries.append((np.full(len(columns), len(entries)), columns.astype(np.int64), values / scale))
        bounds.append(-form.constant / scale - _STRICTNESS * (form.relation == "<"))
    at_row, at_column, data = map(np.concatenate, zip(*entries))
    matrix, limits = sparse.csr_array((data, (at_row, at_column)), shape=(len(forms), len(highest))), np.array(bounds)

    unknowns = cp.Variable(len(highest), integer=True, bounds=[np.zeros_like(highest), highest])
    equal = [index for index, form in enumerate(forms) if index and form.relation == "=="]
    at_most = [index for index, form in enumerate(forms) if index and form.relation != "=="]
    constraints: list[Any] = [matrix[equal] @ unknowns == limits[equal]] if equal else []
    constraints += [matrix[at_most] @ unknowns <= limits[at_most]] if at_most else []
    program = cp.Problem(cp.Minimize(matrix[[0]].toarray()[0] @ unknowns), constraints)
    try:
        with warnings.catch_warnings(action="ignore"):
            program.solve(solver=cp.HIGHS, mip_rel_gap=0.0, mip_abs_gap=0.0, time_limit=float(seconds))
    except cp.SolverError:
        return Solution(None, proved=False)
    if unknowns.value is None:
        return Solution(None, proved=program.status in (cp.INFEASIBLE, "infeasible_or_unbounded"))
    design = tuple(min(max(round(level), 0), size - 1) for level, size in zip(unknowns.value.tolist(), sizes))
    return Solution(design, proved=program.status == cp.OPTIMAL)
