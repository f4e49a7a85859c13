"""Minimises a separable objective under separable constraints, and claims only what the solver's bound proves."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sopt.backends.solvers.linear import Separable
from sopt.backends.solvers.presolve import Box
from sopt.backends.solvers.program import Program
from sopt.compiler.arrays import Design
from sopt.compiler.graph.nodes import LARGEST_EXACT_FLOAT
from sopt.compiler.graph.operations import CONTINUOUS_TOLERANCE, TOLERANCE

_MAX_ROUNDS = 8


class Solution(NamedTuple):
    """A design, or `None` if none was found."""

    design: Design | None
    proved: bool  # that it is the best, or that there is none


def solve(
    sizes: Sequence[int],
    rows: Sequence[Separable],
    objective: Separable,
    seconds: float,
    checked: Callable[[Design], Design | None] = lambda design: design,
    largest_term: Callable[[Design], float] | None = None,
) -> Solution:
    """Return the best design. The two functions bring in the model's exact formulas.

    `checked` returns a design if it is allowed, with any rounding errors mended. `largest_term` returns the largest
    number that the objective adds up at a design; what differs by a tiny share of that is equal.

    Each design that is found rules out the levels that cost more than it does. Where that shrinks the largest cost, the
    program is scaled and solved again, so that the small costs count too.
    """
    if not rows:
        ideal = tuple(_best_level(objective, variable, size) for variable, size in enumerate(sizes))
        best = checked(ideal)  # It may move the design, to meet a constraint that is not among the rows.
        is_as_good = best is not None and np.array_equal(objective.terms(best), objective.terms(ideal))
        return Solution(best, is_as_good and _tables_are_exact(objective, ideal))
    box, deadline = Box(sizes, [objective, *rows]), time.monotonic() + seconds
    if not box.narrow(rows):
        return Solution(None, proved=True)

    best, program = None, Program(box, objective, rows)
    for _ in range(_MAX_ROUNDS):
        found, bound = program.solve(deadline - time.monotonic())
        if found is None:
            return Solution(best, proved=best is None and bound == np.inf)
        design = checked(found)
        if design is None and (found := program.inner_design(deadline - time.monotonic())):
            design = checked(found)
        if design is None:
            break
        if best is None or program.cost(design) <= program.cost(best):
            best = design
        proved = program.cost(best) - bound <= _tolerance(objective, best, largest_term)
        if not objective.variables:
            return Solution(best, proved)
        box.narrow_to(objective, best)
        finer = Program(box, objective, rows)
        if finer.largest_cost * (1000 if proved else 2) >= program.largest_cost:
            return Solution(best, proved)
        program = finer
    return Solution(best, proved=False)


def proves_none(sizes: Sequence[int], rows: Sequence[Separable], seconds: float) -> bool:
    """Whether the last strict row cannot hold with the others, because its least value under them is not below 0.

    The solver cannot tell `<` from `<=` by itself, unless the row is in whole numbers.
    """
    strict = next((row for row in reversed(rows) if row.relation == "<"), None)
    if strict is None:
        return False
    design, proved = solve(sizes, [row for row in rows if row is not strict], strict, seconds)
    return proved and (design is None or math.fsum([strict.constant, *strict.terms(design)]) >= -strict.rounding)


def _best_level(objective: Separable, variable: int, size: int) -> int:
    if variable in objective.tables:
        return int(np.nan_to_num(objective.term(variable, np.arange(size)), nan=np.inf).argmin())
    return size - 1 if objective.slopes.get(variable, 0.0) < 0 else 0


def _tables_are_exact(objective: Separable, design: Design) -> bool:
    """A table holds floats, in which two integers past 2**53 may look equal."""
    entries = (table[design[variable]] for variable, table in objective.tables.items())
    return not objective.whole or (objective.rounding < 1e3 and all(abs(e) < LARGEST_EXACT_FLOAT for e in entries))


def _tolerance(objective: Separable, design: Design, largest_term: Callable[[Design], float] | None) -> float:
    """Return how much better another design may be and still count as equal to this one."""
    if objective.whole:
        return 0.5
    largest = largest_term(design) if largest_term else float(np.abs(objective.terms(design)).max(initial=0))
    if not objective.continuous:
        return TOLERANCE * largest
    steps = (abs(objective.slopes[v]) * d.spacing(np.array([design[v]]))[0] for v, d in objective.continuous.items())
    return CONTINUOUS_TOLERANCE * largest + 2 * float(sum(steps))
