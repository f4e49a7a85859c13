"""What is believed of a formula's value, such as a loss or a margin, in three numbers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sopt.compiler.arrays import Floats

_CERTAIN = 1e9  # standard deviations


class Spread(NamedTuple):
    """The values at -1, 0 and 1 standard deviations. They fix a shifted lognormal distribution, or a normal one.

    That is exact for a formula that is linear in one response, whatever the response's warp.
    """

    low: Floats
    median: Floats
    high: Floats

    def column(self, index: int) -> Spread:
        return Spread(*(each[..., index] for each in self))

    def _shape(self) -> tuple[Floats, Floats]:
        """Return the slope at the median, and the logarithm of its growth with each deviation."""
        below, above = self.median - self.low, self.high - self.median
        skew = np.log(np.clip(np.nan_to_num(above / below, nan=1.0), 1e-6, 1e6))
        skew = np.where(np.abs(skew) < 1e-6, 1e-6, skew)
        return (below + above) * skew / (2 * np.sinh(skew)), skew

    def standardised(self, values: Floats | float) -> tuple[Floats, Floats]:
        """Return how many deviations above the median these values lie, and what one deviation is worth there."""
        with np.errstate(all="ignore"):
            (slope, skew), gap = self._shape(), values - self.median
            reach = 1 + skew * gap / slope
            # A value that the distribution cannot reach is still the nearer, the smaller the gap.
            z = np.where(reach > 0, np.log(reach) / skew, np.sign(gap) * (30 + np.abs(gap / slope)))
            z = np.where(slope > 0, z, np.where(gap > 0, _CERTAIN, -_CERTAIN))
            return np.clip(np.nan_to_num(z, nan=-_CERTAIN), -_CERTAIN, _CERTAIN), slope * np.maximum(reach, 1e-6)

    def at(self, z: Floats | float) -> Floats:
        """Return the value that lies so many deviations above the median."""
        with np.errstate(all="ignore"):
            slope, skew = self._shape()
            return np.asarray(self.median + slope * np.expm1(skew * z) / skew)


class Forecast(NamedTuple):
    """The objectives and the response constraints, with the axes (point, formula)."""

    losses: Spread
    margins: Spread
