"""The scales on which a response may be modelled: its own, or a logarithm that tames its longer tail."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sopt.compiler.arrays import Floats

# The paper models each response on its own scale, so another must fit clearly better. These are in log likelihood.
_LOGARITHM_COST = 3.0
_FITTED_POLE_COST = 5.0  # Such a pole was chosen by looking at the data.


class Scale(NamedTuple):
    """The map `(y - centre) / spread`, applied to `side * log(side * (y - pole))` if `side` is not 0."""

    side: int = 0
    pole: float = 0.0
    cost: float = 0.0  # in log likelihood
    centre: float = 0.0
    spread: float = 1.0

    def forward(self, values: Floats) -> Floats:
        curved = self.side * np.log(self.side * (values - self.pole)) if self.side else values
        return (curved - self.centre) / self.spread

    def back(self, scaled: Floats) -> Floats:
        values = self.centre + self.spread * scaled
        return self.pole + self.side * np.exp(np.minimum(self.side * values, 300)) if self.side else values

    def slope(self, values: Floats) -> Floats:
        gap = np.maximum(self.side * (values - self.pole), 1e-150) if self.side else np.ones_like(values)
        return 1 / (self.spread * gap)

    def standardised(self, values: Floats) -> Scale:
        """Return the scale that gives these values the mean 0 and the standard deviation 1."""
        scaled = self.forward(values)
        centre, spread = float(scaled.mean()), float(scaled.std())
        is_flat = spread <= 1e-15 * abs(centre)
        return self._replace(centre=centre, spread=(1e-3 * abs(centre) or 1.0) if is_flat else spread)


def scales_for(values: Floats) -> dict[str, Scale]:
    """Return the scales that suit these values, by name."""
    scales = {"own": Scale()}
    low, middle, high = np.quantile(values, [0, 0.5, 1]).tolist()
    if np.any((low < values) & (values < high)):
        side, edge = (1, low) if high - middle >= middle - low else (-1, high)
        distance = max(abs(middle - edge) or high - low, 1e-12 * abs(edge))
        scales[f"soft{side}"] = Scale(side, edge - side * distance, _FITTED_POLE_COST)
        scales[f"hard{side}"] = Scale(side, edge - side * 0.1 * distance, _FITTED_POLE_COST)
        if low * high > 0 and high - low > 0.3 * min(abs(low), abs(high)):
            scales["log"] = Scale(int(np.sign(middle)), 0.0, _LOGARITHM_COST)
    return {name: scale.standardised(values) for name, scale in scales.items()}
