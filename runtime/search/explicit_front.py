"""Finds the front of a model that needs no run."""

from __future__ import annotations

import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sopt.backends.data.pareto import Scaling, non_dominated
from sopt.backends.explicit.linear_front import linear_front
from sopt.backends.explicit.optimum import best_design
from sopt.backends.space import Space, minimise
from sopt.backends.space.listing import TooMany
from sopt.compiler.arrays import Design, Designs, Floats, as_tuples, distinct
from sopt.compiler.problem import Problem
from sopt.runtime.search.optimality import has_lost_digits

MAX_MEMBERS = 10_000
_MAX_ENUMERATED = 4_000_000
_DIRECTIONS = 40  # in which a search looks for members, where the front cannot be proved
_AUGMENTATION = 1e-3


def best_designs(problem: Problem, space: Space, rng: np.random.Generator, seconds: float) -> tuple[list[Design], bool]:
    """Return the best design, or the front of several objectives, and whether that is proved."""
    if len(problem.objectives) == 1:
        design, proved = best_design(problem, space, rng, seconds)
        return [design] if design else [], proved
    deadline = time.monotonic() + seconds
    found, is_complete = linear_front(problem, space, seconds) if space.listed is None else ([], False)
    if is_complete:
        return found, True
    with suppress(TooMany):
        front = _front_of(problem, space.blocks(_MAX_ENUMERATED) if space.listed is None else [space.listed])
        is_complete = len(front) <= MAX_MEMBERS and not has_lost_digits(problem, problem.explicit_losses(front))
        return as_tuples(front[:: 1 + max(0, len(front) - 1) // MAX_MEMBERS]), is_complete
    return found if len(found) > 2 else as_tuples(_searched(problem, space, rng, deadline)), False


def _front_of(problem: Problem, blocks: Iterable[Designs]) -> Designs:
    front = np.zeros((0, len(problem.variables)), np.int64)
    for block in blocks:
        designs = np.concatenate([front, block])
        losses = problem.explicit_losses(designs)
        defined = np.isfinite(losses).all(axis=1)
        front = designs[defined][non_dominated(losses[defined])]
    return front


def _searched(problem: Problem, space: Space, rng: np.random.Generator, deadline: float) -> Designs:
    """Find each objective's best, and then minimise augmented Chebyshev distances (Steuer and Choo, 1983)."""
    count = len(problem.objectives)
    share = max(0.1, (deadline - time.monotonic()) / (2 * count))
    ends = [best_design(replace(problem, objectives=(each,)), space, rng, share).design for each in problem.objectives]
    front = _front_of(problem, [distinct(np.array([design for design in (space.start, *ends) if design]))])
    for weights in rng.dirichlet(np.ones(count), _DIRECTIONS):
        if time.monotonic() > deadline or not len(front):
            break
        scaling = Scaling.of(problem.explicit_losses(front))

        def distance(designs: Designs, scaling: Scaling = scaling, weights: Floats = weights) -> Floats:
            scaled = scaling.scaled(problem.explicit_losses(designs))
            return np.asarray((weights * scaled).max(axis=1) + _AUGMENTATION * scaled.sum(axis=1))

        found = minimise(space, distance, rng, starts=as_tuples(front[[distance(front).argmin()]]), steps=100)
        front = _front_of(problem, [distinct(np.concatenate([front, np.array([found])]))]) if found else front
    return front
