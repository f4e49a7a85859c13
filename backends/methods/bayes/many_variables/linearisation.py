"""Chooses several moves at once from a design, by a MILP on what the models predict for each move alone."""

from __future__ import annotations

from collections.abc import Container, Iterator
from typing import NamedTuple

import numpy as np

from sopt.backends.families import height_of, level_at_height
from sopt.backends.methods.bayes.many_variables.knapsack import Knapsack, solve_knapsack
from sopt.backends.space import Space
from sopt.compiler.arrays import Design, Designs, Floats, Ints, Mask

FIRST_REACH = 0.2  # of each domain

_STEPS = np.array([0.25, 0.5, 1.0, 2.0])  # in units of the reach
_MAX_OTHER_ROWS = 8  # of a catalogue or a set of labels, besides the next larger and smaller ones
_EXCESS_COST = 10.0  # typical changes of the loss, for a typical change of a margin


class Moves(NamedTuple):
    """Changes of one variable each, from a centre."""

    centre: Design
    variables: Ints
    levels: Ints
    lengths: Floats  # signed, in units of the reach; 1 for another label or a row that is neither larger nor smaller
    is_ordered: Mask

    @staticmethod
    def around(space: Space, centre: Design, reach: float, rng: np.random.Generator) -> Moves:
        """Return moves of up to twice `reach`, which is a share of each domain, and is at least one level."""
        rows = []
        for variable, (domain, level) in enumerate(zip(space.domains, centre)):
            found = {level: (0.0, True)}
            if not domain.nominal and domain.size > 1:
                unit, (height,) = max(reach, 1 / (domain.size - 1)), height_of(domain, np.array([level]))
                levels = level_at_height(domain, height + unit * np.r_[-_STEPS, _STEPS])
                lengths = (height_of(domain, levels) - height) / unit
                found |= {other: (length, True) for other, length in zip(levels.tolist(), lengths.tolist())}
            if domain.nominal:
                others = rng.choice(domain.size, min(domain.size, _MAX_OTHER_ROWS), replace=False)
                found = dict.fromkeys(others.tolist(), (1.0, False)) | found
            elif not domain.ordered:
                count = min(_MAX_OTHER_ROWS, int(reach * domain.size))
                found = dict.fromkeys(domain.similar(level)[:count].tolist(), (1.0, False)) | found
            rows += [(variable, other, *move) for other, move in found.items() if other != level]
        variables, others, signed, is_ordered = map(np.array, zip(*rows))
        return Moves(centre, variables, others, signed, is_ordered)

    def including(self, variable: int, level: int) -> Moves:
        """Return the moves in which this variable has only this one, which comes last and has no length."""
        others = self.only(self.variables != variable)
        return Moves(self.centre, *map(np.append, others[1:], (variable, level, 0.0, False)))

    def only(self, kept: Mask) -> Moves:
        return Moves(self.centre, self.variables[kept], self.levels[kept], self.lengths[kept], self.is_ordered[kept])

    def designs(self) -> Designs:
        """Return the centre, and then the design after each move."""
        designs = np.tile(self.centre, (1 + len(self.levels), 1))
        designs[1 + np.arange(len(self.levels)), self.variables] = self.levels
        return designs


class Linearisation(NamedTuple):
    """The loss, less any constant, and the margins: at the centre in the first row, and after each move in the rest."""

    moves: Moves
    losses: Floats
    margins: Floats
    usable: Mask  # of the moves


class Combination(NamedTuple):
    """A design that several moves lead to, and what the linearisation predicts for it."""

    design: Design
    change: float  # of the loss
    feasible: bool


def best_combination(
    space: Space, table: Linearisation, radius: float, taken: Container[Design], forced: bool = False
) -> Combination | None:
    """Return the best allowed design whose moves' lengths add up to at most `radius`. `forced` makes the last move."""
    moves, count = table.moves, len(table.moves.centre)
    gains, changes = table.losses[1:] - table.losses[0], (table.margins[1:] - table.margins[0]).T
    usable = table.usable & np.isfinite(gains) & np.isfinite(changes).all(axis=0)
    if not usable.any() or not np.isfinite(table.margins[0]).all() or (forced and not usable[-1]):
        return None
    moves, gains, changes = moves.only(usable), gains[usable], changes[:, usable]
    # A limit that no combination of moves can break is left out.
    worst = np.minimum.reduceat(np.minimum(changes, 0), np.flatnonzero(np.diff(moves.variables, prepend=-1)), axis=1)
    binding = table.margins[0] + worst.sum(axis=1) < 0
    limits = [*zip(-changes[binding], table.margins[0, binding]), (np.abs(moves.lengths), radius)]
    limits += _explicit_limits(space, moves)
    units = np.array([_typical(weights) for weights, _ in limits])
    weights = np.clip(np.array([weights for weights, _ in limits]) / units[:, None], -1e4, 1e4)

    # Each variable is a group, whose items are its moves and staying where it is.
    staying = np.delete(np.arange(count), moves.variables[-1:] if forced else [])
    groups, levels = np.r_[moves.variables, staying], np.r_[moves.levels, np.array(moves.centre)[staying]]
    order = np.argsort(groups, kind="stable")
    gains, levels = np.pad(gains, (0, len(staying)))[order], levels[order]
    problem = Knapsack(
        groups[order],
        np.clip(gains / _typical(gains), -1e6, 1e6),
        np.pad(weights, ((0, 0), (0, len(staying))))[:, order],
        np.array([capacity for _, capacity in limits]) / units,
        soft=int(binding.sum()),
        excess_cost=_EXCESS_COST,
    )

    def is_new(items: Ints) -> bool:
        return tuple(levels[items].tolist()) not in taken

    if (items := solve_knapsack(problem, is_new)) is None:
        return None
    feasible = bool(np.all(problem.weights[:, items].sum(axis=1) <= problem.capacities + 1e-9))
    return Combination(tuple(levels[items].tolist()), float(gains[items].sum()), feasible)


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
            own, (now,) = moves.variables == variable, row.term(variable, np.array([moves.centre[variable]]))
            changes[own], here = row.term(variable, moves.levels[own]) - now, here + now
        yield changes, -here - 1e-2 * _typical(changes) * (row.relation == "<")
        if row.relation == "==":
            yield -changes, here
