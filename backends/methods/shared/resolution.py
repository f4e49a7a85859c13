"""Says how finely the methods search continuous variables, and which designs differ only by rounding."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from sopt.backends.interface import View
from sopt.compiler.arrays import Design

FINEST_STEP = 1e-6  # as a share of a variable's range
_ROUNDING = FINEST_STEP / 10

_Buckets = defaultdict[tuple[Design, int], list[Design]]


class StepSize:
    """The length of a step in continuous or `log` variables, as a share of their ranges. It adapts to success."""

    def __init__(self, first: float, largest: float) -> None:
        self.share, self._largest = first, largest

    @property
    def is_finest(self) -> bool:
        return self.share <= FINEST_STEP

    def scale(self, factor: float) -> None:
        self.share = min(max(self.share * factor, FINEST_STEP), self._largest)


class TakenDesigns:
    """The view's taken designs, and all designs that differ from one of them only by rounding.

    A design is filed under its discrete levels and a weighted sum of its continuous ones, so a look-up is quick.
    """

    def __init__(self, view: View) -> None:
        self._view, self._sizes = view, view.space.sizes
        self._continuous = [index for index, domain in enumerate(view.space.domains) if domain.continuous]
        self._discrete = [index for index, domain in enumerate(view.space.domains) if not domain.continuous]
        # The weights are unequal, because the plain sum of a mixture is the same for all designs.
        weights = np.random.default_rng(0).uniform(0.5, 1, len(self._continuous)) / (_ROUNDING * len(self._sizes))
        self._weights = [weight / self._sizes[index] for weight, index in zip(weights.tolist(), self._continuous)]
        self._buckets: _Buckets = defaultdict(list)
        self._filed = 0  # outcomes

    def __contains__(self, design: Any) -> bool:
        taken = self._view.taken
        return design in taken or (bool(self._continuous) and self.snap([design])[0] in taken)

    def snap(self, designs: Iterable[Design]) -> list[Design]:
        """Return the designs, each replaced by a taken or an earlier one if they differ only by rounding."""
        if not self._continuous:
            return list(designs)
        for design in islice(self._view.outcomes, self._filed, None):
            self._buckets[self._key(design)].append(design)
            self._filed += 1
        recent: _Buckets = defaultdict(list)
        snapped = []
        for design in (*(pending := self._view.pending), *designs):
            key = self._key(design)
            if (same := next(self._equal_to(design, key, recent), None)) is None:
                recent[key].append(design)
            snapped.append(same or design)
        return snapped[len(pending) :]

    def _key(self, design: Design) -> tuple[Design, int]:
        total = sum(weight * design[index] for weight, index in zip(self._weights, self._continuous))
        return tuple(design[index] for index in self._discrete), int(total)

    def _equal_to(self, design: Design, key: tuple[Design, int], recent: _Buckets) -> Iterator[Design]:
        for buckets in (self._buckets, recent):
            for offset in (0, -1, 1):
                for other in buckets.get((key[0], key[1] + offset), ()):
                    if all(abs(design[i] - other[i]) <= _ROUNDING * self._sizes[i] for i in self._continuous):
                        yield other
