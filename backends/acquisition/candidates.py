"""Finds candidates among the designs that are worth a run at all."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from sopt.backends.front import strictly_below
from sopt.backends.interface import View
from sopt.backends.regions import distance_to_nearest
from sopt.backends.solvers.climbing import Score
from sopt.backends.space import Space, minimise
from sopt.compiler.arrays import Design, Designs, Floats, Mask

Filter = Callable[[Designs], Mask]

_MAX_COMPARED = 200


def far_design(view: View, rng: np.random.Generator, threshold: float | None) -> Design | None:
    """Return a design that could beat `threshold`, and is far from the earlier ones. It is often a corner."""
    earlier = _earlier_positions(view)

    def nearness(designs: Designs) -> Floats:
        squared = distance_to_nearest(view.space.positions(designs), earlier) ** 2
        return np.asarray(-squared * (1 + 0.3 * rng.random(len(designs))))

    return best_candidate(view, nearness, rng, threshold, exhaustive=200, samples=200, steps=0)


def design_in_gap(view: View, rng: np.random.Generator, threshold: float | None) -> Design | None:
    """Return a design that could beat `threshold`, in the middle of the largest region without a run.

    It brings the most random designs nearer to a run. The models are least sure at the edges, and look there anyway.
    """
    space = view.space
    random = space.positions(space.sample(_MAX_COMPARED, rng))
    gaps = distance_to_nearest(random, _earlier_positions(view)) ** 2

    def remaining(designs: Designs) -> Floats:
        return np.asarray(np.minimum(cdist(space.positions(designs), random, "sqeuclidean"), gaps).sum(axis=1))

    return best_candidate(view, remaining, rng, threshold, exhaustive=200, samples=200, steps=0)


def _earlier_positions(view: View) -> Floats:
    return view.space.positions(view.space.stacked([*view.outcomes, *view.pending][-_MAX_COMPARED:]))


def with_ends(space: Space, designs: Designs, rng: np.random.Generator) -> Designs:
    """Return allowed designs like these, with some numbers at an end of their range, where good designs often lie."""
    is_moved = (rng.random(designs.shape) < rng.random((len(designs), 1))) & [d.ordered for d in space.domains]
    ends = rng.integers(2, size=designs.shape) * (np.array(space.sizes) - 1)
    moved = space.project(np.where(is_moved, ends, designs), held=is_moved)
    return moved[space.allowed(moved)]


def best_candidate(
    view: View,
    score: Score,
    rng: np.random.Generator,
    threshold: float | None,
    *,
    repeats: bool = False,
    within: Filter | None = None,
    **effort: Any,
) -> Design | None:
    """Return the design of least score, among those whose explicit objective would beat the loss `threshold`."""
    problem, space = view.problem, view.space
    threshold = threshold if problem.objective.explicit else None
    exclude = {design for design, outcome in view.outcomes.items() if not outcome.usable} if repeats else view.taken

    def keep(designs: Designs) -> Mask:
        kept = np.ones(len(designs), bool) if within is None else within(designs)
        return kept if threshold is None else kept & (problem.explicit_loss(designs) < strictly_below(threshold))

    design = minimise(
        space, score, rng, exclude=exclude, keep=None if threshold is None and not within else keep, **effort
    )
    if design is None and threshold is not None and within is None and space.listed is None:
        # What is left is too thin to hit by chance.
        better = space.better_than(problem.objective, threshold)
        effort["starts"] = ()
        design = minimise(better, score, rng, exclude=exclude, **effort)
    return design
