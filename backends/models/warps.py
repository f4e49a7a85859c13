"""Monotone changes of the responses' scales, under which they may look more like Gaussian processes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sopt.backends import tuning
from sopt.compiler.arrays import Floats, Ints

_FAR = 1e6  # standard deviations: a value beyond a logarithm's pole is put there
_ZOOMS = 6  # grids on which a pole is refined, each four times as fine as the last


class Warp(NamedTuple):
    """The map `(y - centre) / scale`, applied to `side * log(side * (y - pole))` where `side` is not 0.

    Each field is an array that has an entry for each response, or for each of several warps of one.
    """

    side: Floats
    pole: Floats
    centre: Floats
    scale: Floats

    @staticmethod
    def of(values: Floats, side: Floats, pole: Floats) -> Warp:
        """Return the warps that give each column of values the mean 0 and the range 1."""
        latent = Warp(side, pole, np.zeros(1), np.ones(1)).forward(values)
        centre, spread = latent.mean(axis=-2), np.ptp(latent, axis=-2)
        if_flat = np.where(centre != 0, 1e-3 * np.abs(centre), 1.0)
        return Warp(side, pole, centre, np.where(spread > 1e-15 * np.abs(centre), spread, if_flat))

    @staticmethod
    def joined(warps: Sequence[Warp]) -> Warp:
        return Warp(*map(np.concatenate, zip(*warps)))

    def at(self, places: Ints | Sequence[int]) -> Warp:
        return Warp(*(each[places] for each in self))

    def forward(self, values: Floats) -> Floats:
        gap = self.side * (values - self.pole)
        latent = np.where(self.side != 0, self.side * np.log(np.where(gap > 0, gap, 1.0)), values)
        return np.where((gap > 0) | (self.side == 0), (latent - self.centre) / self.scale, -self.side * _FAR)

    def back(self, latent: Floats) -> Floats:
        values = self.centre + self.scale * latent
        return np.where(self.side != 0, self.pole + self.side * np.exp(np.minimum(self.side * values, 300)), values)

    def slope(self, values: Floats) -> Floats:
        return 1 / (self.scale * np.where(self.side != 0, np.maximum(self.side * (values - self.pole), 1e-150), 1.0))


class Offer(NamedTuple):
    """Warps to choose from: the response that each is for, its side and its pole, and minus its log prior."""

    responses: Ints
    sides: Floats
    poles: Floats
    costs: Floats


def usual_warps(values: Floats, depths: Sequence[float]) -> Offer:
    """Offer each column no warp, its plain logarithm, and logarithms about some poles on both sides."""
    responses, none = np.arange(values.shape[1]), np.zeros(values.shape[1])
    offers = [Offer(responses, none, none, none)]
    # A limit is often stated as a ratio less 1. Tiny values would vanish beside that 1, and seem to fit perfectly.
    unit_costs = np.where(np.abs(values).max(axis=0) > 1e-6, tuning.UNIT_POLE_COST, np.inf)
    for sides in (none + 1, none - 1):
        edges, spreads = _edges(sides * values)
        offers += [Offer(responses, sides, none, none), Offer(responses, sides, -sides, unit_costs)]
        offers += [_at_depths(responses, sides, edges, spreads, none + depth) for depth in depths]
    return _valid(Offer(*map(np.concatenate, zip(*offers))), values)


def fitted_poles(
    values: Floats, responses: Ints, sides: Floats, least: Floats, whiteners: Floats, discounts: Floats
) -> Offer:
    """Offer each of these responses the pole that fits best under the whitener in its place.

    A stress less its limit is a power law only about a pole that the simulator does not report. Where a side is 0, it
    is that of the shorter tail.
    """
    own = values[:, responses]
    is_skewed = own.max(axis=0) + own.min(axis=0) >= 2 * np.sort(own, axis=0)[len(own) // 2]
    sides = np.where(sides != 0, sides, 2.0 * is_skewed - 1)
    edges, spreads = _edges(sides * own)
    gaps, depths = ((sides * own - edges) / np.maximum(spreads, 1e-300)).T[..., None], np.full(len(sides), -2.0)
    for zoom in range(_ZOOMS):
        tried = np.maximum(depths[:, None] + 4.0**-zoom * np.linspace(-6, 6, 9), least[:, None])
        logs = np.log(gaps + np.exp(tried)[:, None])
        squares = discounts @ (whiteners @ (logs - logs.mean(axis=1, keepdims=True))) ** 2
        costs = discounts.sum() / 2 * np.log(squares + 1e-300) + discounts @ logs + _depth_costs(tried)
        depths = tried[np.arange(len(sides)), costs.argmin(axis=1)]
    return _valid(_at_depths(responses, sides, edges, spreads, depths), values)


def _edges(values: Floats) -> tuple[Floats, Floats]:
    """Return each column's least value, and how far above it a typical one is; 0 if there are only two values."""
    ordered = np.sort(values, axis=0)
    low, middle, high = ordered[[0, int(len(values) * tuning.TYPICAL_RANK), -1]]
    return low, (np.where(middle > low, middle, high) - low) * np.any((low < ordered) & (ordered < high), axis=0)


def _at_depths(responses: Ints, sides: Floats, edges: Floats, spreads: Floats, depths: Floats) -> Offer:
    """A depth is the logarithm of the pole's distance from the edge, in units of the spread."""
    return Offer(responses, sides, sides * (edges - spreads * np.exp(depths)), _depth_costs(depths))


def _depth_costs(depths: Floats) -> Floats:
    return tuning.FITTED_POLE_COST + (depths / tuning.POLE_DEPTH_WIDTH) ** 2 / 2


def _valid(offer: Offer, values: Floats) -> Offer:
    is_valid = (offer.sides == 0) | np.all(offer.sides * (values[:, offer.responses] - offer.poles) > 0, axis=0)
    return Offer(*(each[is_valid] for each in offer))
