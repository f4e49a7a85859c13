"""Minimises a cheap, vectorised function over the allowed designs."""

from __future__ import annotations

from collections.abc import Callable, Container, Sequence
from typing import Protocol

import numpy as np

from sopt.compiler.arrays import Design, Designs, Floats, Ints, Mask, distinct

Score = Callable[[Designs], Floats]


class Searchable(Protocol):
    """What the search needs of a `Space`."""

    sizes: tuple[int, ...]

    @property
    def is_even(self) -> bool: ...

    @property
    def listed(self) -> Designs | None: ...

    def allowed(self, designs: Designs) -> Mask: ...

    def sample(self, count: int, rng: np.random.Generator) -> Designs: ...

    def around(self, design: Design | Ints, rng: np.random.Generator) -> Designs: ...


def minimise(
    space: Searchable,
    score: Score,
    rng: np.random.Generator,
    *,
    exclude: Container[Design] = (),
    keep: Callable[[Designs], Mask] | None = None,
    starts: Sequence[Design] = (),
    exhaustive: int = 20_000,
    samples: int = 500,
    climbers: int = 4,
    steps: int = 40,
) -> Design | None:
    """Return the allowed design of least score that `keep` accepts and that is not in `exclude`.

    The answer is exact if at most `exhaustive` designs qualify. Otherwise it descends from the best few among random
    designs and the neighbours of `starts`. `None` proves that nothing qualifies only if the space is listed.
    """
    best = _Best(score, exclude, keep)
    listed = None if space.listed is None else best.kept(space.listed)
    if listed is not None and len(listed) <= exhaustive:
        best.consider(listed)
        return best.design

    samples = max(8, min(samples, 1_000_000 // len(space.sizes)))
    if listed is None or not space.is_even:
        random = best.kept(space.sample(samples, rng))
    else:
        random = listed[rng.integers(len(listed), size=samples)]
    near = [best.kept(space.around(start, rng)) for start in starts]
    groups = [distinct(group) for group in ([random, np.concatenate(near)] if near else [random]) if len(group)]
    climbing: list[tuple[Ints, float]] = []
    for group in groups:
        scores = best.consider(group)
        climbing += [
            (group[row], scores[row]) for row in np.argsort(scores, kind="stable")[: max(1, climbers // len(groups))]
        ]
    seen: set[bytes] = set()
    for design, height in climbing:
        for _ in range(steps):
            if design.tobytes() in seen:
                break
            seen.add(design.tobytes())
            design, height = _descend(space, best, design, height, rng)
    if best.design is None and listed is not None:
        best.consider(listed)
    return best.design


def random_design(
    space: Searchable,
    rng: np.random.Generator,
    exclude: Container[Design],
    keep: Callable[[Designs], Mask] | None = None,
) -> Design | None:
    """Return any allowed design that `keep` accepts and that is not in `exclude`."""
    return minimise(space, lambda designs: rng.random(len(designs)), rng, exclude=exclude, keep=keep, steps=0)


def _descend(
    space: Searchable, best: _Best, design: Ints, height: float, rng: np.random.Generator
) -> tuple[Ints, float]:
    """Move to the best neighbour, or make several good moves at once if that is better still."""
    near = best.kept(space.around(design, rng))
    scores = best.consider(near)
    gains = [row for row in np.argsort(scores, kind="stable")[:200] if scores[row] < height]
    if not gains:
        return design, height
    merged = [near[gains[0]]]
    touched = merged[0] != design
    for row in gains[1:] if len(design) > 3 else ():
        changes = near[row] != design
        if not np.any(changes & touched):
            merged.append(np.where(changes, near[row], merged[-1]))
            touched |= changes
    together = np.array(merged)
    if len(together) > 1:
        together = best.kept(together[space.allowed(together)])
        joint = best.consider(together)
        return together[joint.argmin()], float(joint.min())
    return together[0], float(scores[gains[0]])


class _Best:
    """Scores designs, and remembers the best that is not excluded."""

    def __init__(self, score: Score, exclude: Container[Design], keep: Callable[[Designs], Mask] | None) -> None:
        self._score, self._exclude, self._keep = score, exclude, keep
        self.design: Design | None = None
        self._least = np.inf

    def kept(self, designs: Designs) -> Designs:
        return designs if self._keep is None or not len(designs) else designs[self._keep(designs)]

    def consider(self, designs: Designs) -> Floats:
        if not len(designs):
            return np.zeros(0)
        scores = np.concatenate([self._score(designs[first : first + 4096]) for first in range(0, len(designs), 4096)])
        scores = np.where(np.isnan(scores), np.inf, scores)
        for row in np.argsort(scores, kind="stable"):
            if self.design is not None and scores[row] >= self._least:
                break
            if (design := tuple(designs[row].tolist())) not in self._exclude:
                self.design, self._least = design, scores[row]
                break
        return scores
