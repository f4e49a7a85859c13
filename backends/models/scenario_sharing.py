"""Lets the scenarios of a response share what they learn.

A design is often run in only one scenario. The others then get an imputed value there: that scenario's, times the
ratio between the two at the nearest designs that were run in both. Its variance grows as those ratios differ.
"""

from __future__ import annotations

import numpy as np

from sopt.backends import tuning
from sopt.compiler.arrays import Floats


def imputed(positions: Floats, means: Floats) -> tuple[Floats, Floats]:
    """Fill the gaps in a column for each scenario. Return the columns, and the variances of the guesses, else NaN."""
    means, doubts, is_known = means.copy(), np.full(means.shape, np.nan), np.isfinite(means)
    has_gaps = is_known.any(axis=0) & (is_known.sum(axis=0) < is_known.any(axis=1).sum())
    if not has_gaps.any():
        return means, doubts
    sign = float(np.sign(np.nanmin(means))) if np.nanmin(means) * np.nanmax(means) > 0 else 0.0
    latent = (np.log(sign * means) if sign else means.copy()).T
    for column in np.flatnonzero(has_gaps):
        known = np.flatnonzero(is_known[:, column])[-tuning.FEWEST_ROWS :]
        squares = np.sum(positions**2, axis=1)
        distances = np.maximum(squares[:, None] + squares[known] - 2 * positions @ positions[known].T, 0)
        transfers = [_transferred(source, latent[column], known, distances) for source in latent]
        guesses, variances = np.array(transfers).swapaxes(0, 1)
        rows = np.flatnonzero(~is_known[:, column] & np.isfinite(variances).any(axis=0))
        sources = variances[:, rows].argmin(axis=0)
        guess, variance = guesses[sources, rows], variances[sources, rows]
        means[rows, column] = sign * np.exp(guess) if sign else guess
        doubts[rows, column] = variance * np.exp(2 * guess) if sign else variance
    return means, doubts


def _transferred(source: Floats, target: Floats, known: np.ndarray, distances: Floats) -> tuple[Floats, Floats]:
    """Return the target as the source suggests it, and the variance of that guess: infinite where there is none.

    `distances` are squared, and have a column for each of the rows at which the target is `known`.
    """
    is_shared = np.isfinite(source[known])
    both, distances = known[is_shared], distances[:, is_shared]
    if not len(both):
        return source, np.full(len(source), np.inf)
    offsets, weights = (target - source)[both], 1 / (distances**2 + 1e-24)
    # The offset is taken to vary in proportion to the source, by a factor that the designs run in both reveal.
    seen = (len(both) - 1) * np.var(offsets) / (np.var(source[both]) + 1e-300)
    factor = min((tuning.SCENARIO_UNLIKENESS**2 + seen) / len(both), 1e6)
    change = (source - source[both[weights.argmax(axis=1)]]) ** 2 + np.nanvar(source) * distances.min(axis=1)
    variances = np.where(np.isfinite(source), factor * change + 1e-300, np.inf)
    return source + weights @ offsets / weights.sum(axis=1), variances
