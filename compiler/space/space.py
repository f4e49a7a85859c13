"""The allowed designs of a problem."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sopt.compiler.arrays import Design, Designs, Floats, Ints, Mask, distinct
from sopt.compiler.graph.conditions import margin_of
from sopt.compiler.graph.factory import Factory
from sopt.compiler.graph.tape import Tape
from sopt.compiler.problem import Constraint, Objective, Variable
from sopt.compiler.space import listing, milp
from sopt.compiler.space.linear import Separable, rows_of
from sopt.compiler.space.moves import Moves
from sopt.compiler.space.search import minimise

_MOST_LISTED = 250_000
_CELLS = 1_000_000  # of a batch of designs
_WALK_EFFORT = 300_000  # nodes evaluated, each for a whole batch


class Space:
    """Designs are tuples of level indices. Every design that a space hands out meets its constraints."""

    def __init__(
        self, variables: Sequence[Variable], constraints: Sequence[Constraint], effort: int = 2_000_000
    ) -> None:
        self.variables, self.constraints = tuple(variables), tuple(constraints)
        self.domains = tuple(variable.domain for variable in variables)
        self.sizes = tuple(domain.size for domain in self.domains)
        self._effort = effort  # designs to look at, at most, in trying to list the allowed ones
        self._holds = Tape([constraint.holds for constraint in constraints])

    @cached_property
    def size(self) -> int:
        """The number of designs, allowed or not."""
        return math.prod(self.sizes)

    def allowed(self, designs: Designs) -> Mask:
        if not self.constraints:
            return np.ones(len(designs), bool)
        return np.all(self._holds(designs) == 1, axis=1)

    def allows(self, design: Design) -> bool:
        return all(self._holds.exact(design))

    def violation(self, designs: Designs) -> Floats:
        """0 where allowed; elsewhere it grows with the distance to the constraints that are broken."""
        gaps = np.abs(np.nan_to_num(self._margins(designs), nan=1e9)) / [c.scale for c in self.constraints]
        return np.asarray(np.sum((self._holds(designs) != 1) * np.maximum(gaps, 1e-12), axis=1))

    def coordinates(self, designs: Designs) -> Floats:
        """Each variable's coordinates side by side; `owners` says whose each column is."""
        return np.hstack([domain.coordinates(designs[:, index]) for index, domain in enumerate(self.domains)])

    @cached_property
    def owners(self) -> Ints:
        return np.repeat(np.arange(len(self.domains)), [domain.width for domain in self.domains])

    def positions(self, designs: Designs) -> Floats:
        """Coordinates weighted for Euclidean distances, so that a variable with many columns counts as one."""
        widths = [2 if domain.nominal and 2 < domain.size == domain.width else domain.width for domain in self.domains]
        return np.asarray(self.coordinates(designs) / np.sqrt(widths)[self.owners])

    @cached_property
    def listed(self) -> Designs | None:
        """All the allowed designs, if they are few enough to keep."""
        designs = self.enumerate(self._effort if self.constraints else _MOST_LISTED)
        return designs if designs is not None and len(designs) <= _MOST_LISTED else None

    def enumerate(self, effort: int) -> Designs | None:
        """All the allowed designs, if no more than `effort` have to be looked at."""
        designs = listing.candidates(self.sizes, self.rows, effort)
        return None if designs is None else designs[self.allowed(designs)]

    def sample(self, count: int, rng: np.random.Generator) -> Designs:
        """Random allowed designs, `count` of them unless there is none. Some may be the same."""
        if not self.constraints:
            return self._anywhere(count, rng)
        if self.listed is not None:
            return self.listed[rng.integers(len(self.listed), size=count)] if len(self.listed) else self.listed
        drawn = self._anywhere(min(4 * count, self._batch(4 * count)), rng)
        found = drawn[self.allowed(drawn)][:count]
        if len(found) == count or not len(self._pool):
            return found
        walkers = self._pool[rng.integers(len(self._pool), size=count - len(found))]
        return np.concatenate([found, self._walk(walkers, 8, rng)])

    def around(self, design: Design | Ints, rng: np.random.Generator) -> Designs:
        """Allowed designs that differ from this one in a variable or two."""
        near = self.moves.around(np.asarray(design, np.int64), rng)
        return near[self.allowed(near)]

    def nudge(self, designs: Designs, rng: np.random.Generator, reach: float = 1.0) -> Designs:
        """Each design after one random move that keeps the constraints; unchanged where a few tries find none."""
        tries = 12 if self.constraints else 2
        before = np.repeat(designs, tries, axis=0)
        after = self.moves.perturb(before, rng, reach)
        fits = (self.allowed(after) & np.any(after != before, axis=1)).reshape(-1, tries)
        return np.where(
            fits.any(axis=1)[:, None], after[np.arange(len(designs)) * tries + fits.argmax(axis=1)], designs
        )

    def repair(self, designs: Designs, rng: np.random.Generator, rounds: int = 200) -> Designs:
        """The designs moved towards the constraints, by a bounded descent. Some may still not be allowed."""
        designs, broken = designs.copy(), self.violation(designs)
        tries = max(4, min(32, self._batch(2048) // max(1, len(designs))))
        for _ in range(min(rounds, self._most_rounds)):
            rows = np.flatnonzero(broken)
            if not len(rows):
                break
            moved = self.moves.perturb(np.repeat(designs[rows], tries, axis=0), rng)
            scores = self.violation(moved)
            best = np.arange(len(rows)) * tries + scores.reshape(-1, tries).argmin(axis=1)
            better = scores[best] <= broken[rows]
            designs[rows[better]], broken[rows[better]] = moved[best[better]], scores[best[better]]
        return designs

    @cached_property
    def start(self) -> Design | None:
        """The variables' `start` levels, else the middle ones; or the nearest allowed design. `None` if none is found."""
        wanted = tuple(_middle(variable) for variable in self.variables)
        return wanted if self.allows(wanted) else self.nearest(wanted)

    def nearest(self, wanted: Design) -> Design | None:
        """An allowed design near this one, which keeps to the `start` levels that the model gives where it can."""
        target = self.positions(np.array([wanted]))
        weights = np.array([1.0 if variable.start is None else 100.0 for variable in self.variables])[self.owners]
        return minimise(
            self,
            lambda designs: (self.positions(designs) - target) ** 2 @ weights,
            np.random.default_rng(0),
            climbers=2,
        )

    @cached_property
    def proved_empty(self) -> bool:
        if self.listed is not None:
            return not len(self.listed)
        return not len(self._hits) and self._anchor.proved and self._anchor.design is None

    def better_than(self, objective: Objective, loss: float) -> Space:
        """The part in which an explicit objective is strictly better than this loss."""
        make = Factory(first_serial=objective.node.serial + 1)
        holds = make.compare("<" if objective.sign > 0 else ">", objective.node, make.constant(objective.sign * loss))
        cut = Constraint("improvement", "", holds, margin_of(holds, make), abs(loss) or 1.0, implied=True)
        return Space(self.variables, [*self.constraints, cut], effort=50_000)

    @cached_property
    def rows(self) -> list[Separable]:
        """The constraints that are separable."""
        return [row for constraint in self.constraints for row in rows_of(constraint.holds, self.sizes) or ()]

    @cached_property
    def moves(self) -> Moves:
        return Moves(self.domains, [row for row in self.rows if row.relation == "=="])

    @cached_property
    def _margins(self) -> Tape:
        return Tape([constraint.margin for constraint in self.constraints])

    @cached_property
    def _hits(self) -> Designs:
        drawn = self._anywhere(self._batch(20_000), np.random.default_rng(0))
        return drawn[self.allowed(drawn)]

    @cached_property
    def _anchor(self) -> milp.Solution:
        return milp.solve(self.sizes, self.rows) if self.rows else milp.Solution(None, proved=False)

    @cached_property
    def _pool(self) -> Designs:
        """Allowed designs spread over a space in which random ones are rarely allowed."""
        rng, count = np.random.default_rng(0), self._batch(384)
        found = self._hits
        if len(found) < 8 and not self.proved_empty:
            seeds = self._anywhere(self._batch(64), rng)
            if not len(found) and self._anchor.design is not None:
                seeds[: len(seeds) // 4] = self._anchor.design
            for _ in range(4):
                seeds = self.repair(seeds, rng)
                found = distinct(np.concatenate([found, seeds[self.allowed(seeds)]]))
                if len(found):
                    break
        if not 0 < len(found) < count:
            return found
        return self._walk(found[np.arange(count) % len(found)], min(300, 20 * len(self.sizes)), rng)

    def _walk(self, designs: Designs, steps: int, rng: np.random.Generator) -> Designs:
        for _ in range(min(steps, self._most_rounds)):
            moved = self.moves.perturb(designs, rng)
            designs = np.where(self.allowed(moved)[:, None], moved, designs)
        return designs

    @property
    def _most_rounds(self) -> int:
        return max(4, _WALK_EFFORT // (len(self._holds) + len(self.sizes)))

    def _anywhere(self, count: int, rng: np.random.Generator) -> Designs:
        return rng.integers(self.sizes, size=(count, len(self.sizes)))

    def _batch(self, wanted: int) -> int:
        return max(16, min(wanted, _CELLS // len(self.sizes)))


def _middle(variable: Variable) -> int:
    domain = variable.domain
    if variable.start is not None:
        return variable.start
    if domain.ordered or domain.nominal:
        return (domain.size - 1) // 2
    points = domain.coordinates(np.arange(domain.size))
    return int(np.argmin(np.sum((points - points.mean(axis=0)) ** 2, axis=1).round(12)))
