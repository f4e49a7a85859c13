"""Measures how far designs are from those that have been run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sopt.backends.interface import View
from sopt.backends.space.regions import distance_to_nearest
from sopt.compiler.arrays import Design, Designs, Floats, Mask


class Clearance(NamedTuple):
    """How some designs lie in relation to the runs."""

    distance: Floats  # to the nearest design that has been run or is running
    near_failure: Mask  # whether the nearest finished run failed or could not work


class Distances:
    """The distances to the runs. In a listed space it keeps them for every design, so a new run costs one pass."""

    def __init__(self, view: View) -> None:
        self._view, self._space = view, view.space
        self._listed = None if view.space.listed is None else view.space.positions(view.space.listed)
        self._nearest: Floats | float = np.inf
        self._counted: set[Design] = set()
        self._usable = self._unusable = self._pending = self._positions([])

    def update(self) -> None:
        new = [outcome for design, outcome in self._view.outcomes.items() if design not in self._counted]
        self._counted.update(outcome.design for outcome in new)
        usable = self._positions([outcome.design for outcome in new if outcome.usable])
        unusable = self._positions([outcome.design for outcome in new if not outcome.usable])
        self._usable, self._unusable = np.vstack([self._usable, usable]), np.vstack([self._unusable, unusable])
        self._pending = self._positions(self._view.pending)
        if self._listed is not None:
            self._nearest = np.minimum(
                self._nearest, [distance_to_nearest(self._listed, usable), distance_to_nearest(self._listed, unusable)]
            )

    def clearance(self, designs: Designs) -> Clearance:
        if self._listed is not None and designs is self._space.listed:
            positions, (usable, unusable) = self._listed, np.asarray(self._nearest)
        else:
            positions = self._space.positions(designs)
            usable, unusable = (
                distance_to_nearest(positions, self._usable),
                distance_to_nearest(positions, self._unusable),
            )
        return Clearance(
            np.minimum(np.minimum(usable, unusable), distance_to_nearest(positions, self._pending)), unusable < usable
        )

    def _positions(self, designs: Sequence[Design]) -> Floats:
        return self._space.positions(self._space.stacked(designs))
