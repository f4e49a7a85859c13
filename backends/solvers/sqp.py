"""Minimises a smooth function of the numbers in one design, with SLSQP (Kraft, 1988)."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Protocol

import numpy as np

from sopt.compiler.arrays import Designs, Floats, Ints, Mask, Points
from sopt.compiler.domains import Domain

Functions = Callable[[Points], Floats]  # from points to a row for each: the loss, and then the margins

_CLEARANCE = 1e-11  # keeps the solver's last, tiny error on the allowed side of a constraint
_UNDEFINED = 1e10
_DIFFERENCE, _TOLERANCE, _MAX_ITERATIONS = 1e-6, 1e-13, 200
_STALL = 25  # So many evaluations in three iterations mean that the line search finds no gain.


class Polytope(Protocol):
    """What the solver needs of the linear constraints on the continuous variables."""

    variables: list[int]

    def values(self, designs: Designs) -> Floats: ...

    def at(self, design: Ints) -> tuple[Floats, Floats, Mask]: ...


class Geometry(Protocol):
    """What the solver needs of a `Space`."""

    sizes: tuple[int, ...]
    domains: tuple[Domain, ...]

    @property
    def polytope(self) -> Polytope: ...

    def active(self, designs: Points) -> Mask: ...

    def project(self, designs: Designs) -> Designs: ...

    def without_borderline(self, designs: Designs) -> Designs: ...


class _Stalled(Exception):
    """Stops a solver that makes no more progress."""


class LocalProgram:
    """Functions of a step from one design: the loss, then the space's linear equalities, then the margins.

    The continuous variables move. A step is in shares of the ranges, or with `by_value` of the design's own values.
    """

    def __init__(self, space: Geometry, functions: Functions, design: Points, *, by_value: bool = False) -> None:
        self._space, self._functions, self._design = space, functions, design
        is_on = space.active(design[None])[0]
        self.free = [index for index in space.polytope.variables if is_on[index] and space.sizes[index] > 1]
        self._origin = np.array([space.domains[index].coordinates(design[[index]])[0, 0] for index in self.free])
        self._units = np.clip([self._unit(index, by_value) for index in self.free], 1e-5, 1)
        self._low, self._high = (
            np.minimum(-self._origin, 0) / self._units,
            np.maximum(1 - self._origin, 0) / self._units,
        )
        matrix, limits, is_equality = space.polytope.at(design)
        self._matrix, self._limits = matrix[is_equality], limits[is_equality]
        self._last: tuple[bytes, Floats, Floats] | None = None
        self._evaluations = 0

    def solve(self) -> Designs:
        """Return the solver's answer, and designs just short of it, in case it ended outside a constraint."""
        shares = 1 - np.r_[0, 10.0 ** np.arange(-12, 0), 0.5]
        ends = self._space.project(self._points_at(shares[:, None] * self._best_step()).astype(np.int64))
        return clear if len(clear := self._space.without_borderline(ends)) else ends

    def _best_step(self) -> Floats:
        """Return the step at which the solver ends. It may break a constraint."""
        from scipy.optimize import minimize

        path, counts = [np.zeros(len(self.free))], [0]

        def follow(step: Floats) -> None:
            path.append(step.copy())
            counts.append(self._evaluations)
            if counts[-1] - counts[-4:][0] >= _STALL:
                raise _Stalled

        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"), suppress(_Stalled):
            loss, equalities, margins = self._scaled_functions()
            iterations = min(_MAX_ITERATIONS, max(5, int(1e9 / len(self.free) ** 3)))
            result = minimize(
                x0=path[0],
                method="SLSQP",
                bounds=np.column_stack([self._low, self._high]),
                constraints=[{"type": "eq", **equalities}, {"type": "ineq", **margins}],
                callback=follow,
                options={"ftol": _TOLERANCE, "maxiter": iterations},
                **loss,
            )
            path.append(result.x)
        return np.asarray(np.nan_to_num(path[-1]))

    def _points_at(self, steps: Floats) -> Points:
        """Return the point after each step, within the ranges."""
        points = np.tile(self._design, (len(steps), 1))
        for index, shares in zip(self.free, (self._origin + self._units * steps).T):
            points[:, index] = self._space.domains[index].level_at(shares)
        return points

    def _unit(self, index: int, by_value: bool) -> float:
        domain, level = self._space.domains[index], self._design[index]
        low, value, high = (float(domain.value(each)) for each in (0, int(level), domain.size - 1))
        return abs(value) / (high - low) if by_value and not domain.log else 1.0

    def _scaled_functions(self) -> list[dict[str, Any]]:
        """Each function is scaled to a slope of 1 at the start."""
        start, slopes = self._linearised(np.zeros(len(self.free)))
        norms = np.linalg.norm(slopes, axis=1)
        norms[norms == 0] = 1
        first_margin = 1 + len(self._limits)
        shifts = np.r_[start[0], np.zeros(len(self._limits)), _CLEARANCE * norms[first_margin:]]
        undefined = np.r_[_UNDEFINED, np.full(len(start) - 1, -_UNDEFINED)]
        # The solver cannot take equalities that follow from others, so it gets an independent set of their sums.
        sums, strengths, _ = np.linalg.svd((slopes / norms[:, None])[1:first_margin], full_matrices=False)
        independent = sums[:, strengths > 1e-7].T

        def values(step: Floats) -> Floats:
            scaled = (self._linearised(step)[0] - shifts) / norms
            return np.asarray(np.where(np.isfinite(scaled), scaled, undefined))

        def gradients(step: Floats) -> Floats:
            # SciPy's SLSQP misreads a gradient that is not contiguous in memory.
            return np.ascontiguousarray(self._linearised(step)[1] / norms[:, None])

        parts = [
            lambda rows: rows[0],
            lambda rows: independent @ rows[1:first_margin],
            lambda rows: rows[first_margin:],
        ]
        return [{"fun": _after(values, part), "jac": _after(gradients, part)} for part in parts]

    def _linearised(self, step: Floats) -> tuple[Floats, Floats]:
        """Return the functions' values and gradients. One batch of designs gives both."""
        if self._last is None or self._last[0] != step.tobytes():
            up, down = np.minimum(step + _DIFFERENCE, self._high), np.maximum(step - _DIFFERENCE, self._low)
            moves = [np.where(np.eye(len(step), dtype=bool), side, step) for side in (up, down)]
            points = self._points_at(np.concatenate([step[None], *moves]))
            values = self._functions(points)
            if len(self._limits):
                gaps = self._space.polytope.values(points) @ self._matrix.T - self._limits
                values = np.column_stack([values[:, 0], gaps, values[:, 1:]])
            slopes = (values[1 : len(step) + 1] - values[len(step) + 1 :]).T / (up - down)
            self._last = step.tobytes(), values[0], np.where(np.isfinite(slopes), slopes, 0)
            self._evaluations += 1
        return self._last[1:]


def _after(first: Any, second: Any) -> Any:
    return lambda step: second(first(step))
