"""Least squares for one response: its predictions, their t-intervals, and how well it fits."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc, fdtrc

from sopt.backends.data.intervals import Interval, half_width
from sopt.backends.data.observed import Data
from sopt.compiler.arrays import Floats

_EXACT = 1e-12  # the share of the variation that rounding may leave unexplained
_KNOWN_FREEDOM = 1e6  # degrees of freedom of a variance that the simulator gives
_POWERS = (1, 2, 3)  # of a response's size, to which its standard deviation may be proportional
_MIN_LIKELIHOOD_GAIN = 2.0  # the gain in log likelihood that such a law needs: a test at 5 %


def regress(terms: Floats, data: Data, noisy: bool) -> Regression:
    """Fit the terms by weighted least squares.

    The weights are the simulator's standard errors, if it gives them. Otherwise every run counts alike, unless the
    noise clearly grows with the response, as a queue's does. A few overloaded designs would then blur the whole fit.
    """
    given = data.variances > 0
    if given.any():
        per_run = data.variances * data.counts
        return Regression(terms, data, np.where(given, per_run, np.median(per_run[given])), is_known=True)
    plain = Regression(terms, data, np.ones(len(terms)))
    if not noisy or plain.runs < plain.terms + 4 or not (np.all(data.means > 0) or np.all(data.means < 0)):
        return plain
    sizes = np.clip(data.means / np.median(data.means), 0.1, 100)
    best = max((Regression(terms, data, sizes ** (2 * power)) for power in _POWERS), key=lambda fit: fit.likelihood)
    return best if best.likelihood > plain.likelihood + _MIN_LIKELIHOOD_GAIN else plain


class Regression:
    """A least-squares fit to each design's mean, which equals the fit to all its runs.

    With too few runs it is the fit of least norm. `noise` is the variance of one run at each design. Unless it
    `is_known`, only its ratios matter.
    """

    def __init__(self, terms: Floats, data: Data, noise: Floats, is_known: bool = False) -> None:
        weights = data.counts / noise
        self._level = data.means[0] + np.average(data.means - data.means[0], weights=weights)
        targets = np.sqrt(weights) * (data.means - self._level)
        left, strengths, right = np.linalg.svd(np.sqrt(weights)[:, None] * terms, full_matrices=False)
        kept = strengths > 1e-8 * strengths[0]
        explained = left[:, kept].T @ targets
        self._root = right[kept].T / strengths[kept]  # of the inverse of XᵀX
        self._coefficients = self._root @ explained

        self.terms, self.runs = int(kept.sum()), int(data.counts.sum())
        misfit, misfit_freedom = float(np.sum((targets - left[:, kept] @ explained) ** 2)), len(targets) - self.terms
        pure, pure_freedom = float(np.sum(data.scatter / noise)), self.runs - len(targets)
        total = float(targets @ targets) + pure
        self.r_squared = 1 - (misfit + pure) / total if total else 1.0
        self._is_exact = misfit_freedom > 0 and misfit <= _EXACT * total

        # The lack-of-fit p-value is from a χ² test on the given errors, or else an F test on the replications.
        self.lack_of_fit: float | None = None
        if is_known and misfit_freedom:
            self.lack_of_fit = float(chdtrc(misfit_freedom, misfit))
        elif pure and misfit_freedom:
            self.lack_of_fit = float(fdtrc(misfit_freedom, pure_freedom, misfit / misfit_freedom / pure * pure_freedom))

        self._freedom = _KNOWN_FREEDOM if is_known else max(1, self.runs - self.terms)
        self._variance = max(1.0, misfit / max(1, misfit_freedom)) if is_known else (misfit + pure) / self._freedom
        # The likelihood is the restricted one (REML), so weights gain nothing by forcing the fit through a few runs.
        spread = self._freedom * np.log(max(self._variance, 1e-300)) + data.counts @ np.log(noise)
        self.likelihood = float(-spread / 2 - np.log(strengths[kept]).sum())

    def is_adequate(self, confidence: float) -> bool:
        """Whether the fit passes the lack-of-fit test. Where there is no noise to test against, it must be exact."""
        return self._is_exact if self.lack_of_fit is None else self.lack_of_fit >= 1 - confidence

    def predict(self, terms: Floats) -> Floats:
        return np.asarray(self._level + terms @ self._coefficients)

    def half_width(self, terms: Floats, confidence: float) -> Floats:
        """Return the half-width of the confidence interval on the mean response: t · sqrt(s² · xᵀ(XᵀX)⁻¹x)."""
        variances = self._variance * np.sum((terms @ self._root) ** 2, axis=1)
        return np.asarray(half_width(Interval(0.0, 1.0, self._freedom), confidence) * np.sqrt(variances))
