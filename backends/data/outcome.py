"""What the runs of a design say about it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sopt.compiler.arrays import Design, Floats


class Outcome(NamedTuple):
    """A design, evaluated at the means of its runs. If it failed or cannot work, violation and losses are infinite.

    A design is only partly run once its runs show that it cannot be the answer. Its violation and losses then rest on
    `estimates`. They may guide a search, but nothing may be claimed or shown on their strength.
    """

    design: Design
    violation: float  # 0 if the design meets every constraint
    losses: tuple[float, ...]  # the objectives, each signed so that less is better
    responses: Floats  # NaN where no run has given one
    runs: int
    failed: bool = False
    estimates: Floats | None = None  # of a design that was partly run: its responses, with a guess for each NaN

    @property
    def partly_run(self) -> bool:
        return self.estimates is not None

    @property
    def filled_responses(self) -> Floats:
        """The responses, with a guess for each that was not run."""
        return self.responses if self.estimates is None else self.estimates

    @property
    def loss(self) -> float:
        """The loss of the first objective."""
        return self.losses[0]

    @property
    def rank(self) -> tuple[float, ...]:
        """A key that sorts the best outcome first: by violation, and then by the losses."""
        return self.violation, *self.losses

    @property
    def feasible(self) -> bool:
        return self.violation == 0 and not self.partly_run

    @property
    def usable(self) -> bool:
        """Whether the runs gave responses at which the objective is defined."""
        return self.violation < np.inf
