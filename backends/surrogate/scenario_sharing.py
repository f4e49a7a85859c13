"""Lets the scenarios of a response share what they learn.

A design is often run in only one scenario. The others then get an imputed value there: that scenario's, times the
ratio between the two at the nearest designs that were run in both. Its variance grows as those ratios differ.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sopt.backends.interface import Data
from sopt.backends.penalties import ScreenedView
from sopt.backends.space import Space
from sopt.compiler.arrays import Floats

_UNLIKENESS = 0.3  # how much two scenarios are expected to differ in their changes, before the runs show it


class SharingView(ScreenedView):
    """A screened view whose data include the imputed values."""

    def update(self) -> None:
        super().update()
        for scenarios in self.problem.scenarios:
            for group in scenarios.responses:
                self._data.update(zip(group, with_imputed_rows(self.space, [self.data(index) for index in group])))


def with_imputed_rows(space: Space, scenarios: Sequence[Data]) -> list[Data]:
    """Return each scenario's data with a row for every design of any scenario. One without a run stays empty."""
    stacked = np.concatenate([data.designs for data in scenarios])
    _, first, rows = np.unique(stacked, axis=0, return_index=True, return_inverse=True)
    if all(len(data.means) in (0, len(first)) for data in scenarios):
        return list(scenarios)
    designs, own_rows = stacked[first], np.split(rows, np.cumsum([len(data.means) for data in scenarios])[:-1])
    values = np.full((len(scenarios), len(designs)), np.nan)
    for row, data, own in zip(values, scenarios, own_rows):
        row[own] = data.means
    sign = float(np.sign(np.nanmin(values))) if np.nanmin(values) * np.nanmax(values) > 0 else 0.0
    latent = np.log(sign * values) if sign else values
    positions = space.positions(designs)
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)

    shared = []
    for data, target in zip(scenarios, latent):
        guesses, variances = np.array([_transferred(source, target, distances) for source in latent]).swapaxes(0, 1)
        columns = np.flatnonzero(np.isnan(target) & np.isfinite(variances).any(axis=0))
        sources = variances[:, columns].argmin(axis=0)
        means, variances = guesses[sources, columns], variances[sources, columns]
        if sign:
            means, variances = sign * np.exp(means), variances * np.exp(2 * means)
        imputed = Data(designs[columns], means, np.ones(len(means)), np.zeros(len(means)), variances)
        shared.append(Data(*map(np.concatenate, zip(imputed, data))))
    return shared


def _transferred(source: Floats, target: Floats, distances: Floats) -> tuple[Floats, Floats]:
    """Return the target as the source suggests it, and the variance of that guess: infinite where there is none."""
    both = np.flatnonzero(np.isfinite(source + target))
    if not len(both):
        return source, np.full(len(source), np.inf)
    offsets, weights = (target - source)[both], 1 / (distances[:, both] ** 4 + 1e-24)
    nearest = both[weights.argmax(axis=1)]
    # The offset is taken to vary in proportion to the source, by a factor that the designs run in both reveal.
    factor = (_UNLIKENESS**2 + (len(both) - 1) * np.var(offsets) / (np.var(source[both]) + 1e-300)) / len(both)
    change = (source - source[nearest]) ** 2 + np.nanvar(source) * distances[:, both].min(axis=1) ** 2
    variances = min(factor, 1e6) * change + 1e-300
    return source + weights @ offsets / weights.sum(axis=1), np.where(np.isfinite(source), variances, np.inf)
