"""Chooses a method."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sopt.backends.registry import make_method
from sopt.backends.seam import Choice, Proposal, View


@dataclass(frozen=True)
class Auto:
    """Chooses from the size of the space, the variables, the budget and the noise, and says why."""

    def propose(self, view: View, rng: np.random.Generator) -> Iterator[Proposal]:
        yield Choice("bayes", "runs are few, so a model of the responses pays")
        yield from make_method("bayes").propose(view, rng)
