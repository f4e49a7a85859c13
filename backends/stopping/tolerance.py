"""How large a gain must be to be worth more runs, and how likely such a gain is."""

from __future__ import annotations

from dataclasses import dataclass

MAX_CHANCE = 0.05  # of a larger gain, below which a search has converged


@dataclass(frozen=True)
class Tolerance:
    """A gain in the objective's units, or with `relative` a share of the best objective or of the hypervolume."""

    amount: float
    relative: bool

    def of(self, best: float) -> float:
        """Return the tolerance in the units of this value."""
        return self.amount * abs(best) if self.relative else self.amount


DEFAULT_TOLERANCE = Tolerance(0.001, relative=True)


@dataclass(frozen=True)
class Outlook:
    """The chance that some feasible design is better than the answer by more than the tolerance."""

    chance: float
    tolerance: float  # in the objective's units; with several objectives, as a share of the hypervolume
