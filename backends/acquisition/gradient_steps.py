"""Finds candidates by following the models' gradients along the active limits.

Where several limits bind, the designs that promise anything form a thin wedge, which no sampling finds. SQP on the
models does, as in COBYQA (Ragonneau, 2022). Whole numbers and stepped ranges are first relaxed, and then rounded.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sopt.backends.interface import View
from sopt.backends.solvers.sqp import Functions, LocalProgram, Precision
from sopt.backends.surrogate.failure_model import FailureModel
from sopt.backends.surrogate.formula_beliefs import FormulaBeliefs
from sopt.backends.surrogate.surrogate import Surrogate
from sopt.compiler.arrays import Design, Designs, Floats, Points, distinct
from sopt.compiler.graph.tape import Tape

Aim = Callable[[FormulaBeliefs], Floats]  # what to minimise

_DESCENT, _CORRECTION = (Precision(1e-5, 1e-7, count, stall=10) for count in (15, 3))
_MIN_RELAXED_LEVELS = 8
_ROUNDINGS = 24
_CAUTION = 1.0  # standard deviations by which the margins are kept
_CAUTIONS = np.array([-0.5, 0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 5])  # that are offered, by interpolation


class GradientSteps:
    """Turns a start into candidates near the models' local optimum."""

    def __init__(self, view: View, rng: np.random.Generator, failures: FailureModel | None = None) -> None:
        space = self._space = view.space
        self._rng, self._failures = rng, failures
        # With few responses an iteration is cheap, and a curved valley needs many.
        self._descent = _DESCENT._replace(
            iterations=max(_DESCENT.iterations, 35 // max(1, len(view.problem.used_responses)))
        )
        held = {variable for row in space.rows if row.relation == "==" for variable in row.variables}
        self._relaxed = [
            index
            for index, domain in enumerate(space.domains)
            if domain.ordered and not domain.continuous and domain.size >= _MIN_RELAXED_LEVELS and index not in held
        ]
        inequalities = [each for each in space.stated_constraints if each not in space.polytope.equalities]
        self._explicit = Tape([each.margin for each in inequalities])

    def __bool__(self) -> bool:
        return self._space.continuous or bool(self._relaxed)

    def candidates(self, surrogate: Surrogate, aim: Aim, start: Design, box: Points | None = None) -> Designs:
        """Return allowed designs near the least `aim` that the limits allow, with several margins of safety."""
        space, point = self._space, np.array(start)
        bold, cautious = (self._functions(surrogate, aim, caution) for caution in (0.0, _CAUTION))
        found = [point[None]]
        if self._relaxed:
            found.append(self._rounded(self._minimum(bold, point, box, relaxed=True)))
            point = space.canonical(found[-1])[self._rng.integers(2)]
        if space.continuous:
            point = self._minimum(bold, point, box)
            if (program := LocalProgram(space, cautious, point, box=box, precision=_CORRECTION)).free:
                found.append(program.points_at(_CAUTIONS[:, None] / _CAUTION * program.best_step()))
        designs = distinct(space.project(np.concatenate(found).astype(np.int64)))
        return designs[space.allowed(designs)]

    def _minimum(self, functions: Functions, point: Points, box: Points | None, relaxed: bool = False) -> Points:
        moving = self._relaxed if relaxed else ()
        program = LocalProgram(self._space, functions, point, relaxed=moving, box=box, precision=self._descent)
        return np.asarray(program.points_at(program.best_step()[None])[0] if program.free else point)

    def _rounded(self, point: Points) -> Designs:
        """Return the nearest design, and then some that are rounded up or down by chance."""
        chances = np.vstack([np.full(len(point), 0.5), self._rng.random((_ROUNDINGS, len(point)))])
        whole = np.floor(point)
        return np.asarray(whole.astype(np.int64) + (point - whole > chances))

    def _functions(self, surrogate: Surrogate, aim: Aim, caution: float) -> Functions:
        def functions(points: Points) -> Floats:
            beliefs = FormulaBeliefs.of(surrogate, points, surrogate.predict(points))
            margins = [beliefs.margins - caution * beliefs.margin_spreads, self._explicit(points)]
            return np.column_stack(
                [aim(beliefs), *margins, *([self._failures.margins(points)] if self._failures else [])]
            )

        return functions
