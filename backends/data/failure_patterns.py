"""Finds simple causes of runs without a result, such as any member of a family being 0."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sopt.backends.space import Space
from sopt.backends.space.families import families_of, height_of
from sopt.compiler.arrays import Designs, Floats, Ints, Mask
from sopt.compiler.domains import Domain

_MAX_PATTERNS = 3


class FailurePattern(NamedTuple):
    """No run gave a result when any of these variables was at or beyond a level, or had a certain label."""

    name: str
    variables: tuple[int, ...]
    side: int  # -1 for at or below the level, 1 for at or above it, 0 for exactly at it
    variable: int  # The level is one of this member.
    level: int
    runs: int = 0  # that it explains
    coincidence: float = 1.0  # the chance that runs which fail at random would show some pattern as clearly

    def holds(self, space: Space, designs: Designs) -> Mask:
        (edge,) = _marks(space.domains[self.variable], np.array([self.level]))
        marks = np.array([_marks(space.domains[index], designs[:, index]) for index in self.variables])
        return np.asarray(np.any(self.side * marks >= self.side * edge if self.side else marks == edge, axis=0))


def failure_patterns(space: Space, designs: Designs, works: Mask, significance: float) -> list[FailurePattern]:
    """Return the patterns that hold in several runs without a result, and in no run with one. The clearest is first."""
    if works.all() or not works.any():
        return []
    good, bad, found = designs[works], designs[~works], list[FailurePattern]()
    while len(bad) > 1 and len(found) < _MAX_PATTERNS and (patterns := list(_candidates(space, good, bad))):
        best = max(patterns, key=lambda pattern: (pattern.runs, -len(pattern.variables)))
        # This is Fisher's exact test, with Bonferroni's correction for the two sides of each family.
        chance = math.comb(len(bad), best.runs) / math.comb(len(bad) + len(good), best.runs)
        best = best._replace(coincidence=min(1.0, chance * 2 * len(families_of(space))))
        if best.runs < 2 or best.coincidence > significance:
            break
        found.append(best)
        bad = bad[~best.holds(space, bad)]
    return found


def _candidates(space: Space, good: Designs, bad: Designs) -> Iterator[FailurePattern]:
    """Yield for each family the narrowest patterns that cover all the failures which it can explain."""
    for name, members in families_of(space).items():
        groups = [(name, members)] + [(space.variables[index].label, [index]) for index in members if len(members) > 1]
        marks = {index: _marks(space.domains[index], np.r_[good[:, index], bad[:, index]]) for index in members}
        for label, group in groups:
            worked, failed = np.split(np.column_stack([marks[index] for index in group]), [len(good)])
            if space.domains[group[0]].nominal:
                causes = [(0, failed == mark) for mark in np.setdiff1d(failed, worked)]
            else:
                causes = [(side, side * failed > (side * worked).max()) for side in (-1, 1)]
            for side, is_cause in causes:
                if len(rows := np.flatnonzero(is_cause.any(axis=1))):
                    depths = np.where(is_cause, side * failed, -np.inf)[rows]
                    row = depths.max(axis=1).argmin()
                    index = group[depths[row].argmax()]
                    yield FailurePattern(label, tuple(group), side, index, int(bad[rows[row], index]), len(rows))


def _marks(domain: Domain, levels: Ints) -> Floats:
    """Return numbers by which the levels of a family's members can be compared: their values, where they have any."""
    if not domain.ordered:
        return height_of(domain, levels)
    distinct, places = np.unique(levels, return_inverse=True)
    return np.array([float(domain.value(level)) for level in distinct.tolist()])[places]
