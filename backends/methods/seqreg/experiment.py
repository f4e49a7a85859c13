"""D-optimal experiments for several regression models at once, by exchanging points."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sopt.compiler.arrays import Floats, Ints, Mask

_PRIOR = 1e-5  # information on every coefficient, which lets a singular experiment be improved like any other
_GAIN = 1e-4  # in the log determinant, below which an exchange is not made
_MOST_PASSES = 8


class Model(NamedTuple):
    candidates: Floats  # its terms, a row for each candidate point
    included: Floats  # its terms at the runs that have been made; a row of n runs is multiplied by the root of n
    responses: int = 1  # that have these terms

    @property
    def undetermined(self) -> int:
        """The number of coefficients that the included runs leave open."""
        return int(self.included.shape[1] - (np.linalg.matrix_rank(self.included) if len(self.included) else 0))


def d_optimal(models: Sequence[Model], count: int, usable: Mask, repeats: bool, rng: np.random.Generator) -> Ints:
    """The `count` usable candidates that maximise the product of the responses' det(XᵀX): the best of several tries."""
    rows = np.flatnonzero(usable)
    if not len(rows) or count <= 0 or (not repeats and count >= len(rows)):
        return rows[: max(0, count)]
    models = [model._replace(candidates=model.candidates[rows]) for model in models]
    restarts = min(12, max(2, 150 // (count * len(models))))
    tries = [_exchange(models, rng.choice(len(rows), count, replace=repeats), repeats) for _ in range(restarts)]
    return rows[max(tries, key=lambda points: sum(m.responses * _log_determinant(m, points) for m in models))]


def _exchange(models: Sequence[Model], points: Ints, repeats: bool) -> Ints:
    """Fedorov's exchange, point by point: each gives way to the candidate that raises the criterion most."""
    for _ in range(_MOST_PASSES):
        states, before = [_Variances(model, points) for model in models], points.copy()
        for place, old in enumerate(before):
            gains = np.sum([model.responses * state.gains(old) for model, state in zip(models, states)], axis=0)
            if not repeats:
                gains[points] = 0
            if gains[new := gains.argmax()] > _GAIN:
                points[place] = new
                for state in states:
                    state.update(new, 1)
                    state.update(old, -1)
        if np.array_equal(points, before):
            break
    return points


class _Variances:
    """One model's variance function xᵀ(XᵀX)⁻¹x at every candidate, kept up to date as points come and go."""

    def __init__(self, model: Model, points: Ints) -> None:
        self._terms, self._inverse = model.candidates, np.linalg.inv(_information(model, points))
        self._variances = np.sum(self._terms @ self._inverse * self._terms, axis=1)

    def gains(self, old: int) -> Floats:
        """The change in log det(XᵀX) if each candidate took this point's place."""
        shared = self._terms @ (self._inverse @ self._terms[old])
        return np.asarray(np.log(np.maximum((1 + self._variances) * (1 - shared[old]) + shared**2, 1e-300)))

    def update(self, point: int, sign: int) -> None:
        """Adds the point, or with a negative sign removes it."""
        pull = self._inverse @ self._terms[point]
        shared = self._terms @ pull
        weight = sign / (1 + sign * shared[point])
        self._inverse -= weight * np.outer(pull, pull)
        self._variances -= weight * shared**2


def _information(model: Model, points: Ints) -> Floats:
    terms = np.concatenate([model.included, model.candidates[points]])
    return np.asarray(terms.T @ terms + _PRIOR * np.eye(terms.shape[1]))


def _log_determinant(model: Model, points: Ints) -> float:
    return float(np.linalg.slogdet(_information(model, points))[1])
