"""Finds the front of two separable objectives by the epsilon-constraint method (Haimes et al., 1971)."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sopt.backends.solvers import milp
from sopt.backends.solvers.linear import Separable, separable
from sopt.backends.space.space import Space
from sopt.compiler.arrays import Design
from sopt.compiler.graph.operations import TOLERANCE
from sopt.compiler.problem import Problem

MAX_DESIGNS = 1000  # of a front that is proved complete
_SAMPLED = 50  # designs that stand for a larger front
_GAP = 1e-8  # The solver cannot always tell `<` from `<=`. Then a limit is tightened by this share.
_MAX_TABULATED = 200


def linear_front(problem: Problem, space: Space, seconds: float) -> tuple[list[Design], bool]:
    """Return designs that lie on the front, and whether they are all of it. There are none unless it is linear."""
    forms = [separable([(objective.sign, objective.node)], space.sizes) for objective in problem.objectives]
    if len(forms) != 2 or forms[0] is None or forms[1] is None:
        return [], False
    if not space.continuous:
        exact = _Sweep(space, forms[0], forms[1], seconds * 2 / 3)
        designs = exact.whole_front()
        if exact.proved:
            return designs, True
    return _Sweep(space, forms[0], forms[1], seconds / 3).evenly_spaced(), False


class _Sweep:
    """Minimises the first objective again and again, under a tighter and tighter limit on the second."""

    def __init__(self, space: Space, first: Separable, second: Separable, seconds: float) -> None:
        self._space, self._first, self._second = space, first, second
        self._deadline = time.monotonic() + seconds
        self.proved = True  # until one answer of the solver is not

    def whole_front(self) -> list[Design]:
        found: list[Design] = []
        design = self._best([])
        while design and self.proved:
            for equal in self._equals(design):
                found.append(equal)
                if len(found) > MAX_DESIGNS:
                    self.proved = False
                    return found
            design = self._next_after(design)
        return found

    def evenly_spaced(self) -> list[Design]:
        ends = [self._best([]), self._least(self._second, [])]
        if ends[0] is None or ends[1] is None:
            return []
        limits = np.linspace(_value(self._second, ends[0]), _value(self._second, ends[1]), _SAMPLED).tolist()
        designs = (self._best([_at_most(self._second, limit)]) for limit in (limits[-1], *limits[1:-1]))
        return list(dict.fromkeys(filter(None, (*ends, *designs))))

    def _next_after(self, design: Design) -> Design | None:
        second, proved = self._second, self.proved
        value, size = _value(second, design), float(np.abs(second.terms(design)).sum()) or _smallest_step(second)
        better = value - TOLERANCE * size * (not second.whole)
        for gap in (0.0, _GAP):
            self.proved = proved
            following = self._best([replace(_at_most(second, value - gap * size), relation="<")])
            if following is None or _value(second, following) < better:
                skipped = gap and self._least_in_gap(value - gap * size, following)
                self.proved &= not (skipped and _value(second, skipped) < better)
                return following
        self.proved = False
        return None

    def _least_in_gap(self, limit: float, following: Design | None) -> Design | None:
        """Return the best design in the second objective that a tightened limit may have wrongly kept off the front."""
        rows = [_no_worse(self._first, following)] if following else []
        return self._least(self._second, [*rows, _at_most(self._second, limit).mirrored()])

    def _best(self, rows: Sequence[Separable]) -> Design | None:
        """Return the best design in the first objective. The second breaks ties."""
        design = self._least(self._first, rows)
        return design and (self._least(self._second, [*rows, _no_worse(self._first, design)]) or design)

    def _equals(self, design: Design) -> Iterator[Design]:
        """Yield the design, and all others with the same objectives."""
        yield design
        same = [_no_worse(self._first, design), _no_worse(self._second, design)]
        parts = list(_parts_without(design, same, self._space.sizes))
        while parts and self.proved:
            rows = parts.pop()
            if other := self._least(self._first, rows):
                yield other
                parts += _parts_without(other, rows, self._space.sizes)

    def _least(self, objective: Separable, rows: Sequence[Separable]) -> Design | None:
        space, seconds = self._space, self._deadline - time.monotonic()
        design, proved = None, False
        if seconds > 0:
            design, proved = milp.solve(space.sizes, [*space.all_rows, *rows], objective, seconds, space.mended)
        self.proved &= proved
        return design


def _value(form: Separable, design: Design) -> float:
    """Return the form's value without its constant."""
    return float(form.terms(design).sum())


def _smallest_step(form: Separable) -> float:
    steps = np.abs(np.concatenate([list(form.slopes.values()), *form.tables.values()]))
    return float(steps.min(where=steps > 0, initial=1.0))


def _at_most(form: Separable, limit: float) -> Separable:
    rounding = 0.0 if form.whole else max(form.rounding, 1e-14 * abs(limit))
    return replace(form, constant=-limit, rounding=rounding)


def _no_worse(form: Separable, design: Design) -> Separable:
    return _at_most(form, _value(form, design))


def _parts_without(design: Design, rows: list[Separable], sizes: Sequence[int]) -> Iterator[list[Separable]]:
    """Split what the rows allow into parts that hold every design but this one (Lawler, 1972).

    One row counts how far the small variables, and those at an end, have moved. Each other variable needs two parts.
    """
    moved, large = Separable(), []
    for variable, (level, size) in enumerate(zip(design, sizes)):
        if level in (0, size - 1):
            moved.slopes[variable] = -1.0 if level else 1.0
            moved.constant += level
        elif size <= _MAX_TABULATED:
            moved.tables[variable] = (np.arange(size) != level) * 1.0
        else:
            large.append(Separable(-float(level), {variable: 1.0}))
    if moved.variables:
        yield [*rows, replace(moved.mirrored(), constant=1 - moved.constant)]
        rows = [*rows, moved]
    for offset in large:
        yield from ([*rows, replace(side, constant=side.constant + 1)] for side in (offset, offset.mirrored()))
        rows = [*rows, replace(offset, relation="==")]
