"""The global approximation method of Driessen et al. (2006).

The paper finds that it lingers near a good design where variables have many levels. It calls for a geometry step, and
gives none. Ours is the cycle of distances of Regis and Shoemaker (2005). Where that would still linger, it tries
another valley.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sopt.backends.interface import Batch, Proposal, View
from sopt.backends.methods.gam.approximation import Approximation
from sopt.backends.methods.options import option
from sopt.backends.methods.shared.initial_design import initial_size, space_filling
from sopt.backends.methods.shared.penalty_free import PenaltyFreeView
from sopt.backends.methods.shared.resolution import StepSize
from sopt.backends.methods.shared.scalarisation import one_objective_at_a_time
from sopt.backends.space import Space
from sopt.compiler.arrays import Design

_MIN_PROGRESS = 0.01  # The incumbent must move by this share of a variable's range to restart the cycle.
_SHRINKAGE = 0.25
_DESIGNS_PER_SUBPROBLEM = 2  # of several objectives
_STEP_PER_PROGRESS = 0.25


@dataclass(frozen=True)
class Gam:
    """Fits a Kriging model to each response, and runs the best new design under them. For a few smooth variables."""

    start: int | None = option(
        None,
        "Designs in the first Latin hypercube; by default, one more than the variables.",
        kind=int,
        low=2,
        high=2000,
    )
    cycle: int = option(5, "Runs over which the least distance to earlier runs grows from nothing.", low=2, high=1000)
    distance: float = option(
        0.8, "The least distance at a cycle's end, as a share of the widest gap left. 0 turns it off.", high=1
    )

    def propose(self, view: View, rng: np.random.Generator) -> Iterator[Proposal]:
        cleaned, length = PenaltyFreeView(view), _DESIGNS_PER_SUBPROBLEM
        return cleaned.follow(one_objective_at_a_time(self._search, cleaned, rng, length))

    def _search(self, view: View, rng: np.random.Generator) -> Iterator[Proposal]:
        count = self.start or max(2, view.workers, initial_size(view, view.space.dimension + 1))
        if designs := space_filling(view, count, rng):
            yield Batch(designs, wait=False)
        approximation, cycle = Approximation(view), _DistanceCycle(view.space, self.cycle, self.distance)
        while True:
            approximation.update()
            if approximation.incumbent:
                cycle.follow(approximation.incumbent.design)
            design = approximation.best_design(cycle.share_of_gap, cycle.least_step, rng)
            if design and cycle.is_midway and approximation.lingers(design):
                design = approximation.best_design(0.0, cycle.least_step, rng, elsewhere=True)
            if design is None:
                return
            yield Batch([design], wait=False)
            cycle.advance()


class _DistanceCycle:
    """Sets how far the next run must be from all earlier runs. The distance grows from run to run, and starts again."""

    def __init__(self, space: Space, length: int, last_share: float) -> None:
        self._space, self._length, self._last_share = space, length, last_share
        self._place = 0
        self._progress = StepSize(_MIN_PROGRESS, _MIN_PROGRESS)
        self._origin: Design | None = None  # the incumbent when it last restarted the cycle

    @property
    def share_of_gap(self) -> float:
        """The least distance, as a share of the widest gap between runs."""
        return self._last_share * (self._place / (self._length - 1)) ** 3

    @property
    def is_midway(self) -> bool:
        """Whether the next run is neither the paper's own step nor the widest geometry step."""
        return 0 < self._place < self._length - 1 and self._last_share > 0

    @property
    def least_step(self) -> float:
        """A floor under the least distance, which keeps a continuous search from crawling."""
        return _STEP_PER_PROGRESS * self._progress.share if self._space.continuous else 0.0

    def follow(self, incumbent: Design) -> None:
        """Restart the cycle if the incumbent has clearly moved, so that the search follows models that work."""
        squared = self._space.squared_distances(np.array([incumbent]), self._origin or incumbent)[0]
        if self._origin is None or squared**0.5 > self._progress.share:
            self._place, self._origin = 0, incumbent

    def advance(self) -> None:
        """Go on to the next run. After a whole cycle without progress, a continuous search looks more closely."""
        self._place = (self._place + 1) % self._length
        if not self._place and self._space.continuous:
            self._progress.scale(_SHRINKAGE)
