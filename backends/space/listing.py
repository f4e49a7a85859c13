"""Lists the designs that separable constraints leave open, a variable at a time, pruning as it goes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sopt.backends.solvers.linear import Separable
from sopt.compiler.arrays import Designs, Floats, Ints
from sopt.compiler.declarations import Variable
from sopt.compiler.graph.nodes import Node
from sopt.compiler.graph.tape import Tape

_MAX_CELLS = 2_000_000  # held at once, roughly
_CELLS_A_DESIGN = 25  # a wider design counts as several towards the effort


class TooMany(Exception):
    """The designs cannot be listed with the effort allowed."""


def gathered(blocks: Iterable[Designs], width: int, most: int) -> Designs:
    kept, count = [np.zeros((0, width), np.int64)], 0
    for block in blocks:
        kept.append(block)
        if (count := count + len(block)) > most:
            raise TooMany
    return np.concatenate(kept)


def candidates(
    variables: Sequence[Variable], conditional: Sequence[int], rows: Sequence[Separable], effort: int
) -> Iterator[Designs]:
    """Yield every canonical design that meets the rows, and perhaps a few more. Raise `TooMany` past `effort` designs.

    `conditional` lists the variables that have a `when`, each after those that its condition uses.
    """
    sizes = [variable.domain.size for variable in variables]
    bound = {*conditional, *(variable for row in rows for variable in row.variables)}
    unbound = math.prod(size for variable, size in enumerate(sizes) if variable not in bound)
    if unbound > effort or len(rows) * len(sizes) > _MAX_CELLS:
        raise TooMany
    tree = _Tree(variables, conditional, rows)
    stack, work = [tree.root()], 0.0
    found: list[Designs] = []
    while stack:
        branches = stack.pop()
        count = branches.counts.sum(dtype=np.float64)
        if work + count > 2 * effort:
            raise TooMany
        # The more branches wait, the smaller each must be.
        if count > max(4, _MAX_CELLS // (min(len(sizes), 4 * len(stack) + 4) * tree.width)):
            stack += reversed(branches.halves())
        elif count:
            work += max(count * max(1, tree.width / _CELLS_A_DESIGN), 1000)
            partial, spare, conditions = tree.extend(branches)
            if partial.shape[1] < len(sizes):
                stack.append(tree.branches(partial, spare, conditions))
            elif len(partial):
                found.append(partial[:, np.argsort(tree.order)])
        if found and (not stack or len(found) >= len(sizes) // 2):  # checking a few designs costs as much as many
            yield np.concatenate(found)
            found = []


class _Branches(NamedTuple):
    """Designs of the first few variables, and for each a run of levels to try for the next."""

    partial: Designs
    spare: Floats  # what each row has to spare if every variable that is still open takes its smallest term
    conditions: Floats  # the value of each `when` so far, so that a chain of them is worked out only once
    low: Ints
    counts: Ints

    def halves(self) -> list[_Branches]:
        if len(self.low) > 1:
            middle = len(self.low) // 2
            return [_Branches._make(part[half] for part in self) for half in (slice(middle), slice(middle, None))]
        first = self.counts // 2
        return [self._replace(counts=first), self._replace(low=self.low + first, counts=self.counts - first)]


class _Tree:
    """The designs as a tree, in which each depth chooses the level of the next variable in `order`."""

    def __init__(self, variables: Sequence[Variable], conditional: Sequence[int], rows: Sequence[Separable]) -> None:
        self._variables = variables
        self._sizes = sizes = [variable.domain.size for variable in variables]
        self.order = [*(index for index, variable in enumerate(variables) if not variable.when), *conditional]
        self._conditions: dict[int, Tape] = {}
        known: dict[Node, int] = {}
        for column, index in enumerate(conditional):
            when = variables[index].when
            assert when
            self._conditions[index] = Tape([when], self.order, known)
            known[when] = column
        self._rows = [*rows, *(row.mirrored() for row in rows if row.relation == "==")]
        self.width = len(sizes) + len(self._rows) + len(conditional)
        self._least, self._largest = np.zeros((2, len(self._rows), len(sizes)))
        self._touching: list[list[int]] = [[] for _ in sizes]
        for index, row in enumerate(self._rows):
            for variable in row.variables:
                self._least[index, variable], self._largest[index, variable] = row.extremes(variable, sizes[variable])
                self._touching[variable].append(index)

    def root(self) -> _Branches:
        constants = np.array([row.constant for row in self._rows])
        magnitudes = np.abs(constants) + np.maximum(np.abs(self._least), np.abs(self._largest)).sum(axis=1)
        rounding = 1e-11 * magnitudes + [2 * row.rounding for row in self._rows]
        spare = (rounding - constants - self._least.sum(axis=1))[None, :]
        count = int(np.all(spare >= 0))
        return self.branches(np.zeros((count, 0), np.int64), spare[:count], np.zeros((count, 0)))

    def branches(self, partial: Designs, spare: Floats, conditions: Floats) -> _Branches:
        variable = self.order[partial.shape[1]]
        size = self._sizes[variable]
        low, high = np.zeros(len(partial), np.int64), np.full(len(partial), size - 1)
        for index in self._touching[variable]:
            row = self._rows[index]
            if variable not in row.tables and (slope := row.slopes[variable]):
                reach = np.minimum(spare[:, index] / abs(slope), size).astype(np.int64)
                low, high = (low, np.minimum(high, reach)) if slope > 0 else (np.maximum(low, size - 1 - reach), high)
        if variable in self._conditions:
            conditions = np.column_stack([conditions, self._conditions[variable](partial, conditions)])
            is_on, default = conditions[:, -1] == 1, self._variables[variable].default_level
            low, high = np.where(is_on, low, default), np.where(is_on, high, default)
        return _Branches(partial, spare, conditions, low, np.maximum(high - low + 1, 0))

    def extend(self, branches: _Branches) -> tuple[Designs, Floats, Floats]:
        partial, spare, conditions, low, counts = branches
        variable = self.order[partial.shape[1]]
        parents, offsets = unrolled(counts)
        levels, spare = low[parents] + offsets, spare[parents]
        for index in self._touching[variable]:
            spare[:, index] -= self._rows[index].term(variable, levels) - self._least[index, variable]
        open_still = np.all(spare[:, self._touching[variable]] >= 0, axis=1)
        kept = parents[open_still]
        return np.column_stack([partial[kept], levels[open_still]]), spare[open_still], conditions[kept]


def unrolled(counts: Ints) -> tuple[Ints, Ints]:
    """Return each member's group and its place in that group, for groups of these sizes."""
    groups = np.repeat(np.arange(len(counts)), counts)
    return groups, np.arange(len(groups)) - (np.cumsum(counts) - counts)[groups]
