"""Chooses several moves at once from a design, by a knapsack problem on what the models predict for each move alone."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterator
from typing import NamedTuple

import numpy as np

from sopt.backends import tuning
from sopt.backends.models.beliefs import Beliefs
from sopt.backends.solvers.knapsack import Knapsack, solve_knapsack
from sopt.backends.space import Space
from sopt.backends.space.families import height_of, level_at_height
from sopt.compiler.arrays import Design, Designs, Floats, Ints, Points

Aim = Callable[[Points], tuple[Floats, Floats]]  # from points to what is minimised, and to the margins


class Moves(NamedTuple):
    """A few levels for each variable, of which the first is that of the base."""

    base: Ints
    variables: Ints
    levels: Ints
    lengths: Floats  # squared, from the centre, as shares of the squared radius

    @staticmethod
    def around(space: Space, base: Ints, centre: Ints, radius: float, rng: np.random.Generator) -> Moves:
        rows = []
        steps = np.outer([-radius, radius], tuning.MOVE_LENGTHS).ravel()
        for variable, (domain, level, home) in enumerate(zip(space.domains, base.tolist(), centre.tolist())):
            if domain.nominal:
                levels = np.r_[level, rng.permutation(domain.size)[: tuning.OTHER_ROWS]]
                lengths = 1.0 * (levels != home)
            else:
                height, unit = height_of(domain, np.array([level])), 1 / max(1, domain.size - 1)
                levels = np.r_[level, level_at_height(domain, height + np.r_[steps, -unit, unit])]
                lengths = np.abs(height_of(domain, levels) - height_of(domain, np.array([home])))
                lengths = lengths / max(radius, unit * tuning.FEWEST_MOVES**0.5)
            if not (domain.ordered or domain.nominal):
                similar = domain.similar(level)[: min(tuning.OTHER_ROWS, int(radius * domain.size / 3))]
                levels, lengths = np.r_[levels, similar], np.r_[lengths, np.ones(len(similar))]
            if not domain.ordered:
                lengths = np.where(lengths == 1, max(radius, tuning.FEWEST_MOVES**0.5 / 2) ** -1 / 2, lengths)
            rows += [(variable, *move) for move in dict(zip(levels.tolist(), (lengths**2).tolist())).items()]
        return Moves(base, *map(np.array, zip(*rows)))

    def designs(self) -> Designs:
        """Return the design after each move."""
        designs = np.tile(self.base, (len(self.levels), 1))
        designs[np.arange(len(self.levels)), self.variables] = self.levels
        return designs


def best_combination(
    beliefs: Beliefs, aim: Aim, moves: Moves, ceiling: float, taken: Container[Design], rng: np.random.Generator
) -> Designs:
    """Return the best new design that the moves lead to within the radius, in a row; or no row.

    The aim must stay below the `ceiling`, even if the design is then expected to miss a limit.
    """
    space, designs = beliefs.dataset.space, moves.designs()
    losses, margins = aim(designs)
    margins = np.hstack([margins, beliefs.failures.margins(designs)])
    with np.errstate(invalid="ignore"):
        gains, changes = losses - losses[0], (margins - margins[0]).T
    usable = np.isfinite(gains) & np.isfinite(changes).all(axis=0) & ~beliefs.failures.shows_pattern(designs)
    usable |= moves.levels == moves.base[moves.variables]
    if not np.isfinite(losses[0] + margins[0].sum()):
        return designs[:0]
    moves, gains, changes = Moves(moves.base, *(each[usable] for each in moves[1:])), gains[usable], changes[:, usable]
    # A limit that no combination of moves can break is left out.
    worst = np.minimum.reduceat(changes, np.flatnonzero(np.diff(moves.variables, prepend=-1)), axis=1)
    binding = margins[0] + worst.sum(axis=1) < 0
    room = max(1.0, 1.1 * moves.lengths[moves.levels == moves.base[moves.variables]].sum())
    limits = [*zip(-changes[binding], margins[0, binding]), (moves.lengths, room), *_explicit_limits(space, moves)]
    if np.isfinite(ceiling):
        limits.append((gains, ceiling - losses[0]))
    units = np.array([_typical(weights) for weights, _ in limits])
    problem = Knapsack(
        moves.variables,
        np.clip(gains / _typical(gains), -1e6, 1e6),
        np.clip(np.array([weights for weights, _ in limits]) / units[:, None], -1e4, 1e4),
        np.array([capacity for _, capacity in limits]) / units,
        soft=int(binding.sum()),
        excess_cost=tuning.EXCESS_COST,
    )
    items = solve_knapsack(problem, lambda items: tuple(moves.levels[items].tolist()) not in taken)
    if items is None:
        return designs[:0]
    found = space.project(moves.levels[items][None])
    return found if space.allowed(found)[0] else space.repair(found, rng)


def _typical(changes: Floats) -> float:
    """Return the size of a change that matters: the median of those that are not next to nothing."""
    sizes = np.abs(changes)
    sizes = sizes[sizes > 1e-6 * sizes.max(initial=0)]
    return float(np.median(sizes)) if len(sizes) else 1.0


def _explicit_limits(space: Space, moves: Moves) -> Iterator[tuple[Floats, float]]:
    """Yield the separable explicit constraints, in which the effects of moves add up exactly, and the room in each."""
    for row in space.rows:
        changes, here = np.zeros(len(moves.levels)), row.constant
        for variable in row.variables:
            own, (now,) = moves.variables == variable, row.term(variable, moves.base[[variable]])
            changes[own], here = row.term(variable, moves.levels[own]) - now, here + now
        yield changes, -here - 1e-2 * _typical(changes) * (row.relation == "<")
        if row.relation == "==":
            yield -changes, here
