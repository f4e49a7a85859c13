"""Minimises a smooth model within a ball, with SLSQP (Kraft, 1988). Its soft limits may be missed, at a price."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from sopt.backends import tuning
from sopt.compiler.arrays import Floats

# From steps to a row for each: the loss, the soft margins, the hard margins, and then what must be 0.
Functions = Callable[[Floats], Floats]
_Linearised = tuple[Floats, Floats]  # the functions' values, and their gradients

_DIFFERENCE = 1e-4  # of the radius
_UNDEFINED = 1e6


class Step(NamedTuple):
    """Where the solver ended, and what the loss would gain from a unit of each soft margin."""

    step: Floats
    prices: Floats


class TrustStep:
    """A step is measured in radii, so its length is at most 1. It also lies between `low` and `high`."""

    def __init__(self, functions: Functions, soft: int, equalities: int, low: Floats, high: Floats) -> None:
        self._functions, self._soft, self._low, self._high = functions, soft, low, high
        self._known: dict[bytes, _Linearised] = {}
        # Each function is scaled to a slope of 1 at the centre.
        self._units, self._shifts, self._undefined = np.ones(1), np.zeros(1), np.full(1, np.nan)
        here, slopes = self._linearised(np.zeros(len(low)))
        self.slopes = np.linalg.norm(slopes, axis=1)
        self._units = np.where(self.slopes > 0, self.slopes, 1.0) + 1e-12 * np.abs(here := np.nan_to_num(here))
        is_loss = np.arange(len(here)) == 0
        self._shifts, self._undefined = here * is_loss, np.where(is_loss, _UNDEFINED, -_UNDEFINED)
        self._known = {
            np.zeros(len(low)).tobytes(): ((here - self._shifts) / self._units, slopes / self._units[:, None])
        }
        # The solver cannot take equalities that follow from others, so it gets an independent set of their sums.
        self._equalities = slice(len(here) - equalities, len(here))
        sums, strengths, _ = np.linalg.svd((slopes / self._units[:, None])[self._equalities], full_matrices=False)
        self._independent = sums[:, strengths > 1e-7].T

    def solve(self) -> Step:
        return self._minimise(self._linearised, np.zeros(len(self._low)), tuning.SQP_ITERATIONS)

    def correction(self, step: Floats, clearances: Floats) -> Floats:
        """Return a short change of the step, after which the soft margins are about as large as the clearances."""
        values, slopes = self._linearised(step)
        offsets = np.pad(clearances, (1, len(values) - 1 - self._soft)) / self._units

        def linear(other: Floats) -> _Linearised:
            change = other - step
            changed = values - offsets + slopes @ change
            changed[0] += change @ change / 2
            return changed, np.vstack([slopes[0] + change, slopes[1:]])

        return self._minimise(linear, step, tuning.CORRECTION_ITERATIONS).step - step

    def _minimise(self, functions: Callable[[Floats], _Linearised], start: Floats, iterations: int) -> Step:
        """The last unknown is the slack by which the soft margins may be negative."""
        first = functions(start)[0]
        near = 1 + np.flatnonzero(first[1 : self._equalities.start] < tuning.NEAR_LIMIT)  # The others cannot bind.
        is_soft = 1.0 * (near <= self._soft)
        inequalities = {
            "type": "ineq",
            "fun": lambda x: np.append(functions(x[:-1])[0][near] + is_soft * x[-1], 1 - x[:-1] @ x[:-1]),
            "jac": lambda x: np.vstack(
                [np.column_stack([functions(x[:-1])[1][near], is_soft]), np.append(-2 * x[:-1], 0)]
            ),
        }
        equalities = {
            "type": "eq",
            "fun": lambda x: self._independent @ functions(x[:-1])[0][self._equalities],
            "jac": lambda x: np.pad(self._independent @ functions(x[:-1])[1][self._equalities], ((0, 0), (0, 1))),
        }
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            found = minimize(
                lambda x: functions(x[:-1])[0][0] + tuning.SLACK_PRICE * x[-1],
                np.append(start, -(first[near] * is_soft).min(initial=0)),
                jac=lambda x: np.append(functions(x[:-1])[1][0], tuning.SLACK_PRICE),
                method="SLSQP",
                bounds=[*zip(self._low, self._high), (0, None)],
                constraints=[inequalities, *[equalities] * bool(len(self._independent))],
                options={"maxiter": iterations, "ftol": tuning.SQP_TOLERANCE},
                callback=self._stop_if_dear,
            )
        step, prices = np.nan_to_num(found.x[:-1]).clip(self._low, self._high), np.zeros(len(first))
        prices[near] = np.nan_to_num(found.multipliers[len(self._independent) : -1]).clip(0, tuning.SLACK_PRICE)
        return Step(
            step / max(1, np.linalg.norm(step) - 1e-6), (prices * self._units[0] / self._units)[1 : 1 + self._soft]
        )

    def _stop_if_dear(self, intermediate_result: object) -> None:
        """Long line searches show that rounding errors have taken over."""
        if len(self._known) > tuning.SQP_EVALUATIONS:
            raise StopIteration

    def _linearised(self, step: Floats) -> _Linearised:
        """One batch of steps gives both the values and the gradients."""
        if (key := step.tobytes()) not in self._known:
            differences = np.where(step + _DIFFERENCE > self._high, -_DIFFERENCE, _DIFFERENCE)
            with np.errstate(all="ignore"):
                values = (self._functions(np.vstack([step, step + np.diag(differences)])) - self._shifts) / self._units
                slopes = (values[1:] - values[0]).T / differences
            defined = np.where(np.isfinite(values[0]), values[0], self._undefined)
            self._known[key] = defined, np.where(np.isfinite(slopes), slopes, 0)
        return self._known[key]
