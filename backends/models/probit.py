"""Takes in the knowledge that some linear functions of a Gaussian process are probably positive.

Each gets the likelihood Phi(value / softness), and expectation propagation finds the nearest normal posterior
(Rasmussen and Williams, 2006, section 3.6). It serves both stated trends and the edge of the region where runs work.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from sopt.backends.models.likelihood import whitener_of
from sopt.compiler.arrays import Floats

_DAMPING = 0.7


class Sites(NamedTuple):
    """The normal observations that stand for the signs."""

    whitener: Floats
    residuals: Floats  # whitened
    log_chances: Floats  # of each sign, as the others predict it

    def correction(self, covariances: Floats) -> tuple[Floats, Floats]:
        """Return the shift of the mean and the fall of the variance, for each row of covariances with the functions."""
        whitened = covariances @ self.whitener.T
        return whitened @ self.residuals, np.einsum("ij,ij->i", whitened, whitened)


def propagate(mean: Floats, covariance: Floats, softness: Floats | float, sweeps: int) -> Sites:
    """Return the sites of functions that have this mean and covariance."""
    precision, shift = np.zeros((2, len(mean)))
    prior = covariance.diagonal()
    marginal_mean, marginal_variance = mean, prior
    for _ in range(sweeps):
        variance = 1 / np.maximum(1 / marginal_variance - precision, 1 / prior)  # This is the cavity distribution.
        centre = variance * (marginal_mean / marginal_variance - shift)
        scale = np.sqrt(variance + softness**2)
        z = np.maximum(centre / scale, -8.0)
        hazard = np.exp(-(z**2) / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)
        tilted_mean = centre + variance * hazard / scale
        tilted_variance = variance * (1 - variance * hazard * (z + hazard) / scale**2)
        precision += _DAMPING * (np.maximum(1 / tilted_variance - 1 / variance, 1e-9 / prior) - precision)
        shift += _DAMPING * (tilted_mean / tilted_variance - centre / variance - shift)

        whitener = whitener_of(covariance, 1 / precision)
        residuals, whitened = whitener @ (shift / precision - mean), whitener @ covariance
        marginal_mean = mean + residuals @ whitened
        marginal_variance = np.maximum(prior - np.einsum("ij,ij->j", whitened, whitened), 1e-12 * prior)
    return Sites(whitener, residuals, log_ndtr(z))
