"""The part of the space that one cycle of seqreg looks at."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from sopt.backends.space import Space
from sopt.backends.space.regions import Levels, Region
from sopt.compiler.arrays import Design, Designs, Mask, Points, distinct

_MAX_LISTED = 4096
_SAMPLED = 1500
_WALKERS, _WALK = 200, 40


class Subregion(Region):
    """The region of one cycle, with its centre and the allowed designs that are candidates for its experiment."""

    def __init__(self, space: Space, levels: Iterable[Levels], centre: Design, rng: np.random.Generator) -> None:
        super().__init__(tuple(levels))
        self.space, self.centre = space, centre
        self.is_listed = self.size <= _MAX_LISTED
        designs = self.designs() if self.is_listed else self._sample(rng)
        designs = space.project(designs)
        designs = designs[space.allowed(designs) & self.contains(designs)]
        if not self.is_listed and len(designs) < _WALKERS:
            designs = np.concatenate([designs, self._walk(rng)])
        self.candidates = distinct(np.concatenate([[centre], designs]))  # all the allowed ones, if it is listed

    def contains(self, points: Points, variables: Iterable[int] | None = None) -> Mask:
        """Return which points lie in the subregion. A variable that is off does not count."""
        return super().contains(np.where(self.space.active(points), points, self.centre), variables)

    def borders(self, design: Design) -> bool:
        """Whether the design has moved to an edge. In a wide subregion, its outer tenth counts."""
        return any(
            level != origin and min(level - own[0], own[-1] - level) <= len(own) // 10
            for own, level, origin in zip(self.levels, design, self.centre)
            if isinstance(own, range)
        )

    def neighbours(self) -> Designs:
        """Return the allowed designs of a small subregion that differ from its centre in at most one variable."""
        lines = [own if d.steps_by_levels else [own[0], own[-1]] for d, own in zip(self.space.domains, self.levels)]
        designs = np.tile(self.centre, (sum(map(len, lines)), 1))
        variables = np.repeat(np.arange(len(lines)), [len(line) for line in lines])
        designs[np.arange(len(designs)), variables] = np.concatenate(lines)
        designs = self.space.project(designs, held=designs != self.centre)
        return distinct(designs[self.space.allowed(designs)])

    def _sample(self, rng: np.random.Generator) -> Designs:
        """Return corners, points of a three-level grid and random designs. Optimal experiments use the first two."""
        counts = np.array([len(own) for own in self.levels])
        places = rng.integers(counts, size=(3, _SAMPLED // 3, len(counts)))
        for kind, steps in enumerate((1, 2)):
            on_grid = rng.integers(steps + 1, size=places.shape[1:]) * (counts - 1) // steps
            places[kind] = np.where([isinstance(own, range) for own in self.levels], on_grid, places[kind])
        for index, (domain, own) in enumerate(zip(self.space.domains, self.levels)):
            if domain.log:  # The places are spread by ratios.
                low, high = domain.coordinates(np.array([own[0], own[-1]]))[:, 0]
                levels = domain.level_at(low + (high - low) * places[..., index] / max(1, len(own) - 1))
                places[..., index] = np.clip(levels - own[0], 0, len(own) - 1).reshape(places.shape[:-1])
        return self.at(np.concatenate(places))

    def _walk(self, rng: np.random.Generator) -> Designs:
        """Return designs from random walks. Where the explicit constraints leave a thin region, sampling misses it."""
        reach = max(len(own) / size for own, size in zip(self.levels, self.space.sizes) if size > 1)
        walkers = np.tile(self.centre, (_WALKERS, 1))
        for _ in range(_WALK):
            moved = self.space.nudge(walkers, rng, reach)
            walkers = np.where(self.contains(moved)[:, None], moved, walkers)
        return walkers
