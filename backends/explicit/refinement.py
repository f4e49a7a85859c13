"""Searches a model that has continuous variables and no simulator, to many digits but without a proof."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence

import numpy as np

from sopt.backends.solvers.sqp import LocalProgram
from sopt.backends.space.borderline import Borderline
from sopt.backends.space.space import Space
from sopt.compiler.arrays import Design, Designs, Floats, Ints, Points, as_tuples, distinct
from sopt.compiler.graph.tape import Tape
from sopt.compiler.problem import Problem

_STARTS = 12  # half of them the best of the sample, and half random
_MAX_DESCENTS = 150
_SCALES = (0.0, 0.05, 0.25)  # of the steps that a discrete variable tries
_MAX_PASSES = 5
_MAX_TIDIED = 200  # variables


def refine(
    problem: Problem, space: Space, starts: Sequence[Design], rng: np.random.Generator, seconds: float
) -> Design:
    """Return the best design found by SQP from many starts, and from the discrete neighbours of the best so far.

    `starts` are allowed designs, and there is at least one.
    """
    search, deadline = _Refinement(problem, space), time.monotonic() + seconds
    best, sample = np.array(min(starts, key=problem.exact_loss)), distinct(space.sample(2000, rng))
    leaders = sample[np.argsort(problem.explicit_loss(sample))[: _STARTS // 2]]
    waiting, tried = [*np.array(starts), *leaders, *sample[: _STARTS // 2]], set()
    for _ in range(_MAX_DESCENTS):
        if not waiting:
            fresh = {search.discrete_part(design): design for design in search.discrete_neighbours(best)}
            waiting = [fresh[part] for part in fresh if part not in tried]
            waiting.sort(key=search.loss)
        if not waiting or time.monotonic() > deadline:
            break
        tried.add(search.discrete_part(waiting[0]))
        best = min(best, search.descend(waiting.pop(0)), key=search.loss)
    return as_tuples(tidied(problem, space, search.polish(best, rng))[None])[0]


def tidied(problem: Problem, space: Space, design: Ints) -> Ints:
    """Round each continuous variable as far as costs nothing, so that an answer of 2.5 does not read 2.49999999973."""
    is_borderline = _borderline(problem, space)
    loss = problem.explicit_loss(design[None])[0]
    held = np.zeros(len(design), bool)
    for index, domain in list(zip(space.polytope.variables, space.polytope.domains))[:_MAX_TIDIED]:
        levels, held[index] = domain.rounded(int(design[index])), True
        rounded = np.tile(design, (len(levels), 1))
        rounded[:, index] = levels
        rounded = space.project(rounded, held)
        moves = np.abs(space.coordinates(rounded) - space.coordinates(design[None])).max(axis=1)
        fits = (problem.explicit_loss(rounded) <= loss + 4e-15 * abs(loss)) & (moves < 1e-4)
        fits = space.allowed(rounded) & fits & ~is_borderline(rounded)
        design = rounded[fits.argmax()] if fits.any() else design
    return design


def _borderline(problem: Problem, space: Space) -> Borderline:
    return Borderline([problem.objective.node, *(constraint.holds for constraint in space.constraints)])


class _Refinement:
    def __init__(self, problem: Problem, space: Space) -> None:
        self._problem, self._space, self._polytope = problem, space, space.polytope
        inequalities = [each for each in space.stated_constraints if each not in space.polytope.equalities]
        self._margins = Tape([each.margin for each in inequalities if each.margin.continuous])
        self._is_borderline = _borderline(problem, space)
        self._discrete = [index for index, domain in enumerate(space.domains) if not domain.continuous]

    def loss(self, design: Ints) -> float:
        return float(self._losses(design[None])[0])

    def _losses(self, designs: Designs) -> Floats:
        return np.where(self._space.allowed(designs), self._problem.explicit_loss(designs), np.inf)

    def discrete_part(self, design: Ints) -> bytes:
        return design[self._discrete].tobytes()

    def discrete_neighbours(self, design: Ints) -> Iterator[Ints]:
        """Yield designs that differ in one discrete variable. They need not be allowed until SQP has moved the rest."""
        for index in self._discrete:
            domain = self._space.domains[index]
            for level in np.unique(np.concatenate([domain.neighbours(int(design[index]), s) for s in _SCALES])):
                yield self._space.project(np.where(np.arange(len(design)) == index, level, design)[None])[0]

    def descend(self, design: Ints) -> Ints:
        """Each pass is scaled afresh, so that a value that is small for its range gets as many digits as any."""
        for attempt in range(_MAX_PASSES):
            moved = self._by_sqp(design, by_value=attempt > 0)
            before, after = self.loss(design), self.loss(moved)
            design = moved if after < before else design
            if attempt and not after + 1e-12 * abs(after) < before:
                break
        return design

    def polish(self, design: Ints, rng: np.random.Generator) -> Ints:
        """Try random steps that shrink. They go on where a kink, as of `max` or `abs`, has stopped the gradients."""
        reach = 1e-2
        for _ in range(400):
            near = np.tile(design, (100, 1))
            for index, domain in zip(self._polytope.variables, self._polytope.domains):
                near[:, index] = domain.shifted(near[:, index], reach * rng.normal(size=len(near)))
            near = self._space.project(near)
            losses = np.where(self._is_borderline(near), np.inf, self._losses(near))
            design, reach = (
                (near[losses.argmin()], 1.5 * reach) if losses.min() < self.loss(design) else (design, reach / 2)
            )
            if reach < 1e-14:
                break
        return design

    def _functions(self, points: Points) -> Floats:
        return np.column_stack([self._problem.explicit_loss(points), self._margins(points)])

    def _by_sqp(self, design: Ints, by_value: bool) -> Ints:
        program = LocalProgram(self._space, self._functions, design, by_value=by_value)
        ends = program.solve() if program.free else design[None]
        return np.asarray(ends[self._losses(ends).argmin()])
