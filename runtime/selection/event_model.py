"""Predicts the share of runs with an event, by Gaussian-process classification."""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.special import expit, ndtri

from sopt.backends.space import Space
from sopt.compiler.arrays import Floats, Points

_QUANTILES = ndtri((np.arange(32) + 0.5) / 32)
_OFFSET = 3.0  # the prior's standard deviation of the log-odds in the middle of the data
_SLOPES = (8.0, 24.0, 72.0)  # and of their change across a variable's range
_BENDS = (0.7, 2.5)  # and of their departure from a plane
_LENGTH = 0.3  # of such a departure, as a share of a variable's range
_ROUGHNESS = 0.3  # and of what is a design's own
_NEWTON_STEPS = 40


class _Fit(NamedTuple):
    log_evidence: float
    scales: tuple[float, float]
    weights: Floats
    roots: Floats  # of the likelihood's curvature
    factor: Floats


class EventModel:
    """The log-odds are a plane plus a smooth bend, so designs beyond the last event are believed to be safer still.

    The posterior is Laplace's approximation (Rasmussen and Williams, 2006, section 3.4), with binomial counts.
    """

    def __init__(self, space: Space, points: Points, events: Floats, runs: Floats) -> None:
        self._space, self._events, self._runs = space, events, runs
        positions = space.positions(points)
        self._centre = np.average(positions, axis=0, weights=runs)
        self._known = positions - self._centre
        self._fit = max(map(self._fitted, product(_SLOPES, _BENDS)), key=lambda fit: fit.log_evidence)

    def shares(self, points: Points) -> Floats:
        """Return equally likely values of the share, with a row for each point."""
        fit, positions = self._fit, self._space.positions(points) - self._centre
        cross = self._covariances(positions, fit.scales)
        slope, bend = fit.scales
        prior = _OFFSET**2 + slope**2 * np.sum(positions**2, axis=1) + bend**2 + _ROUGHNESS**2
        explained = np.sum(solve_triangular(fit.factor, fit.roots[:, None] * cross.T, lower=True) ** 2, axis=0)
        std = np.sqrt(np.maximum(prior - explained, 0))
        return np.asarray(expit((cross @ fit.weights)[:, None] + std[:, None] * _QUANTILES))

    def _covariances(self, positions: Floats, scales: tuple[float, float]) -> Floats:
        products = positions @ self._known.T
        squares = np.sum(positions**2, axis=1)[:, None] + np.sum(self._known**2, axis=1) - 2 * products
        smooth = scales[0] ** 2 * products + scales[1] ** 2 * np.exp(-squares / (2 * _LENGTH**2))
        return np.asarray(_OFFSET**2 + smooth + _ROUGHNESS**2 * (squares < 1e-12))

    def _fitted(self, scales: tuple[float, float]) -> _Fit:
        """Find the most probable log-odds by Newton's method."""
        prior = self._covariances(self._known, scales)

        def log_posterior(weights: Floats) -> float:
            odds = prior @ weights
            return float(self._events @ odds - self._runs @ np.logaddexp(0, odds) - weights @ odds / 2)

        weights = np.zeros(len(prior))
        for _ in range(_NEWTON_STEPS):
            odds = prior @ weights
            roots = np.sqrt(self._runs * expit(odds) * expit(-odds))
            factor = np.linalg.cholesky(np.eye(len(prior)) + roots[:, None] * prior * roots)
            pull = roots**2 * odds + self._events - self._runs * expit(odds)
            step = pull - roots * cho_solve((factor, True), roots * (prior @ pull)) - weights
            before, weights = weights, max((weights + step / 2**halvings for halvings in range(6)), key=log_posterior)
            if log_posterior(weights) - log_posterior(before) < 1e-4:
                break
        return _Fit(log_posterior(weights) - float(np.log(factor.diagonal()).sum()), scales, weights, roots, factor)
