"""Least squares for one response: its predictions, their t-intervals, and how well it fits."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc, fdtrc, stdtrit

from sopt.backends.seam import Data
from sopt.compiler.arrays import Floats

_EXACT = 1e-12  # the share of the variation that rounding may leave unexplained
_LARGE = 1e6  # degrees of freedom, where the variance is known


class Regression:
    """Fitted to each design's mean, weighted by its runs: the same as a fit to all the runs.

    Where the simulator gives standard errors, those are the weights. With too few runs it is the fit of least norm.
    """

    def __init__(self, terms: Floats, data: Data) -> None:
        given = data.variances > 0
        unit = float(np.median(data.variances[given])) if given.any() else 0.0
        weights = unit / np.where(given, data.variances, unit / data.counts) if unit else data.counts
        self._level = data.means[0] + np.average(data.means - data.means[0], weights=weights)
        targets = np.sqrt(weights) * (data.means - self._level)

        left, strengths, right = np.linalg.svd(np.sqrt(weights)[:, None] * terms, full_matrices=False)
        kept = strengths > 1e-8 * strengths[0]
        self._root = right[kept].T / strengths[kept]  # of the inverse of XᵀX
        explained = left[:, kept].T @ targets
        self._coefficients = self._root @ explained

        self.terms, self.runs = int(kept.sum()), int(data.counts.sum())
        misfit, misfit_freedom = float(np.sum((targets - left[:, kept] @ explained) ** 2)), len(targets) - self.terms
        pure, pure_freedom = float(data.scatter.sum()), self.runs - len(targets)
        total = float(targets @ targets) + pure
        self.r_squared = 1 - (misfit + pure) / total if total else 1.0

        # The p-value of the misfit against what noise would leave: by the given errors, else by the replications.
        self.lack_of_fit: float | None = None
        if unit and misfit_freedom:
            self.lack_of_fit = float(chdtrc(misfit_freedom, misfit / unit))
        elif pure and misfit_freedom:
            self.lack_of_fit = float(fdtrc(misfit_freedom, pure_freedom, misfit / misfit_freedom / pure * pure_freedom))
        self._is_exact = misfit_freedom > 0 and misfit <= _EXACT * total

        if unit:
            self._variance, self._freedom = max(unit, misfit / max(1, misfit_freedom)), _LARGE
        else:
            self._freedom = max(1, self.runs - self.terms)
            self._variance = (misfit + pure) / self._freedom

    def is_adequate(self, confidence: float) -> bool:
        """Whether it passes the lack-of-fit test; without noise to test against, whether it is exact."""
        return self._is_exact if self.lack_of_fit is None else self.lack_of_fit >= 1 - confidence

    def predict(self, terms: Floats) -> Floats:
        return np.asarray(self._level + terms @ self._coefficients)

    def half_width(self, terms: Floats, confidence: float) -> Floats:
        """Of the confidence interval on the mean response."""
        variances = self._variance * np.sum((terms @ self._root) ** 2, axis=1)
        return np.asarray(stdtrit(self._freedom, (1 + confidence) / 2) * np.sqrt(variances))
