"""Finds the best design under one explicit objective."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from sopt.backends.explicit.refinement import refine, tidied
from sopt.backends.solvers import milp
from sopt.backends.solvers.climbing import minimise
from sopt.backends.solvers.linear import separable
from sopt.backends.space.listing import TooMany
from sopt.backends.space.space import Space
from sopt.compiler.arrays import Design, Designs, as_tuples
from sopt.compiler.graph.factory import Factory
from sopt.compiler.graph.tape import Tape
from sopt.compiler.problem import Problem

_MAX_ENUMERATED = 4_000_000


def best_design(problem: Problem, space: Space, rng: np.random.Generator, seconds: float) -> milp.Solution:
    """Return the best allowed design under an explicit objective. It is proved if the model is small or separable."""
    if space.listed is not None:
        return milp.Solution(_best_of(problem, [space.listed]), proved=True)
    solved = _by_milp(problem, space, seconds)
    if solved.proved and solved.design:
        return solved
    with suppress(TooMany):
        return milp.Solution(_best_of(problem, space.blocks(_MAX_ENUMERATED)), proved=True)
    starts = [design for design in (space.start, solved.design) if design]
    # SQP moves the continuous variables far better than a climb does, so the climb need only settle the others.
    steps = min(40, 3 + 2 * (len(space.sizes) - len(space.polytope.variables))) if space.continuous else 400
    found = minimise(space, problem.explicit_loss, rng, starts=starts, samples=20_000, climbers=24, steps=steps)
    best = _best_of(problem, [np.array([design]) for design in (*starts, found) if design])
    if best is None:
        return milp.Solution(None, proved=False)
    if space.continuous:
        return milp.Solution(refine(problem, space, [best], rng, seconds), proved=False)
    better = space.better_than(problem.objective, problem.exact_loss(best), _MAX_ENUMERATED).listed
    return milp.Solution(best if better is None else _best_of(problem, [np.array([best]), better]), better is not None)


def _by_milp(problem: Problem, space: Space, seconds: float) -> milp.Solution:
    """The constraints that are not separable are left out, so the solver's answer stands only if it meets them too."""
    objective = problem.objective
    loss = separable([(objective.sign, objective.node)], space.sizes)
    if loss is None:
        return milp.Solution(None, proved=False)
    largest = Tape([Factory(first_serial=objective.node.serial + 1).largest_term(objective.node)])
    design, proved = milp.solve(
        space.sizes, space.all_rows, loss, seconds, space.mended, lambda design: abs(largest(np.array([design]))[0, 0])
    )
    if design and space.continuous:
        (design,) = as_tuples(tidied(problem, space, np.array(design))[None])
    return milp.Solution(design, proved)


def _best_of(problem: Problem, blocks: Iterable[Designs]) -> Design | None:
    contenders: list[Design] = []
    for block in filter(len, blocks):
        losses = problem.explicit_loss(block)
        ties = block[losses == losses.min()]
        contenders += as_tuples(ties if problem.objective.node.is_wide else ties[:1])  # floats may tie unequal integers
    return min(contenders, key=problem.exact_loss, default=None)
