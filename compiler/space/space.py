"""The allowed designs of a problem."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from sopt.compiler.arrays import Design, Designs, Floats, Ints, Mask, as_tuples
from sopt.compiler.graph.conditions import margin_of
from sopt.compiler.graph.factory import Factory
from sopt.compiler.graph.tape import Tape
from sopt.compiler.problem import Constraint, Objective, Variable
from sopt.compiler.space import boxes, listing
from sopt.compiler.space.linear import Separable, rows_of
from sopt.compiler.space.moves import Moves
from sopt.compiler.space.sampling import Sampler
from sopt.compiler.space.search import minimise

_MOST_LISTED = 250_000
_MOST_CELLS_LISTED = 6_000_000
_MOST_CLIMBED = 60  # variables; with more, a climb to the nearest allowed design is too slow


class Space:
    """Designs are tuples of level indices. Every design that a space's methods hand out meets its constraints."""

    def __init__(
        self, variables: Sequence[Variable], constraints: Sequence[Constraint], effort: int = 2_000_000
    ) -> None:
        self.variables, self.constraints = tuple(variables), tuple(constraints)
        self.domains = tuple(variable.domain for variable in variables)
        self.sizes = tuple(domain.size for domain in self.domains)
        self._effort = effort  # designs to look at, at most, in trying to list the allowed ones
        self._holds = Tape([constraint.holds for constraint in constraints])
        self._sampler = Sampler(self, cost=len(self._holds) + len(self.sizes))

    @cached_property
    def size(self) -> int:
        """The number of designs, allowed or not."""
        return math.prod(self.sizes)

    @property
    def names_start(self) -> bool:
        """Whether the model gives any variable a `start`."""
        return any(variable.start is not None for variable in self.variables)

    def stacked(self, designs: Sequence[Design]) -> Designs:
        """As an array, which has a column for each variable even if there is no design."""
        return np.array(designs, np.int64).reshape(-1, len(self.sizes))

    @cached_property
    def dimension(self) -> int:
        """The number of variables that have more than one level."""
        return sum(size > 1 for size in self.sizes)

    def allowed(self, designs: Designs) -> Mask:
        return self._holds.all_hold(designs)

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
        most = min(_MOST_LISTED, _MOST_CELLS_LISTED // len(self.sizes))
        if self.size > most and (not self.constraints or self._sampler.shows_more_than(most)):
            return None
        for blocks in (self.blocks(self._effort), self._blocks_by_bounds()):
            with suppress(listing.TooMany):
                return listing.gathered(blocks, len(self.sizes), most)
        return None

    def blocks(self, effort: int) -> Iterator[Designs]:
        """All the allowed designs, some at a time. Raises `TooMany` if more than `effort` have to be looked at."""
        return (block[self.allowed(block)] for block in listing.candidates(self.sizes, self.rows, effort))

    def _blocks_by_bounds(self) -> Iterator[Designs]:
        if all(self._rows_by_constraint):
            raise listing.TooMany  # bounds would tell nothing that the rows did not
        block = boxes.candidates(self.sizes, [constraint.holds for constraint in self.constraints], self._effort)
        yield block[self.allowed(block)]

    def sample(self, count: int, rng: np.random.Generator) -> Designs:
        """Random allowed designs, `count` of them unless there is none. Some may be the same."""
        if not self.constraints:
            return self._sampler.anywhere(count, rng)
        if self.listed is not None:
            return self.listed[rng.integers(len(self.listed), size=count)] if len(self.listed) else self.listed
        return self._sampler.allowed(count, rng)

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
        return self._sampler.repair(designs, rng, rounds)

    @cached_property
    def wanted(self) -> Design:
        """The variables' `start` levels, else the middle ones. It may not be allowed."""
        return tuple(_middle(variable) for variable in self.variables)

    @cached_property
    def start(self) -> Design | None:
        """The wanted design, or the nearest allowed one; `None` if none is found."""
        return self.wanted if self.allows(self.wanted) else self.nearest(self.wanted)

    def nearest(self, wanted: Design) -> Design | None:
        """An allowed design near this one, which keeps to the `start` levels that the model gives where it can."""
        rng, target = np.random.default_rng(0), self.positions(np.array([wanted]))
        pinned = np.array([variable.start is not None for variable in self.variables])

        def distance(designs: Designs) -> Floats:
            return np.asarray((self.positions(designs) - target) ** 2 @ np.where(pinned, 100.0, 1.0)[self.owners])

        if self.listed is not None:
            return minimise(self, distance, rng, climbers=2)
        near = self._sampler.near(wanted, pinned, rng)
        if not len(near):
            return None
        (closest,) = as_tuples(near[[distance(near).argmin()]])
        return closest if len(wanted) > _MOST_CLIMBED else minimise(self, distance, rng, starts=[closest], climbers=2)

    @cached_property
    def proved_empty(self) -> bool:
        if not self.constraints or (self.size > _MOST_LISTED and len(self._sampler.hits)):
            return False
        return self._sampler.proved_empty if self.listed is None else not len(self.listed)

    def better_than(self, objective: Objective, loss: float, effort: int = 50_000) -> Space:
        """The part in which an explicit objective is strictly better than this loss."""
        make = Factory(first_serial=objective.node.serial + 1)
        holds = make.compare("<" if objective.sign > 0 else ">", objective.node, make.constant(objective.sign * loss))
        cut = Constraint("improvement", "", holds, margin_of(holds, make), abs(loss) or 1.0, implied=True)
        return Space(self.variables, [*self.constraints, cut], effort)

    @cached_property
    def rows(self) -> list[Separable]:
        """The constraints that are separable."""
        return [row for rows in self._rows_by_constraint for row in rows or ()]

    @cached_property
    def _rows_by_constraint(self) -> list[list[Separable] | None]:
        return [rows_of(constraint.holds, self.sizes) for constraint in self.constraints]

    @cached_property
    def moves(self) -> Moves:
        return Moves(self.domains, [row for row in self.rows if row.relation == "=="])

    @cached_property
    def _margins(self) -> Tape:
        return Tape([constraint.margin for constraint in self.constraints])


def _middle(variable: Variable) -> int:
    domain = variable.domain
    if variable.start is not None:
        return variable.start
    if domain.ordered or domain.nominal:
        return (domain.size - 1) // 2
    points = domain.coordinates(np.arange(domain.size))
    return int(np.argmin(np.sum((points - points.mean(axis=0)) ** 2, axis=1).round(12)))
