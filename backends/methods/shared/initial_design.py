"""The designs with which a method begins. Runs in the journal and the model's `start` take part."""

from __future__ import annotations

import numpy as np

from sopt.backends.data.front import by_rank
from sopt.backends.interface import View
from sopt.compiler.arrays import Design, as_tuples

_MAX_VARIABLES_WITHOUT_MIDDLE = 3  # With more, no point of a random hypercube comes near the middle.


def initial_size(view: View, wanted: int, parts: int = 3, least: int = 2) -> int:
    """Return the size of an initial design: as wanted, but no more than one of so many equal parts of the runs."""
    return min(wanted, max(least, view.allowance // parts))


def count_observed(view: View) -> int:
    """Return at how many points every response is known, be they designs or runs off the levels."""
    known = min((len(view.data(index).means) for index in view.problem.used_responses), default=0)
    return max(known, len(view.outcomes))


def starting_design(view: View, *, retrace: bool = False) -> Design | None:
    """Return the design from which a local method starts: the best so far, or else the model's start or its middle.

    A `start` that the model names comes first until it has been run. With `retrace` it always does, and so does the
    middle under noise: the method then follows its earlier path, which costs no run.
    """
    space, best = view.space, view.best
    if (retrace and view.noisy) or (space.names_start and (retrace or space.start not in view.outcomes)):
        return space.start
    return beside_best_off_levels(view) or (best.design if best else space.start)


def beside_best_off_levels(view: View) -> Design | None:
    """Return the untried design nearest to the best run off the levels, if that run is better than every design."""
    problem, used = view.problem, view.problem.used_responses
    if not any(view.data(index).designs.dtype.kind == "f" for index in used):
        return None
    means = [dict(zip(as_tuples(data.designs), data.means)) for data in map(view.data, used)]
    points = [point for point in means[0] if point not in view.outcomes and all(point in each for each in means)]
    if not points:
        return None
    responses = np.zeros((len(points), len(problem.responses)))
    responses[:, used] = [[each[point] for each in means] for point in points]
    evaluations = problem.evaluate(np.array(points), responses)
    row = np.lexsort((evaluations.loss, evaluations.violation))[0]
    if (evaluations.violation[row], evaluations.loss[row]) >= (view.best.rank[:2] if view.best else (np.inf, 0.0)):
        return None
    space = view.space
    rounded = space.canonical_design([min(max(round(at), 0), size - 1) for at, size in zip(points[row], space.sizes)])
    design = rounded if space.allows(rounded) else space.nearest(rounded)
    return None if design in view.outcomes else design


def best_known(view: View, count: int) -> list[Design]:
    """Return the `count` best designs so far, or the whole front if that is more.

    A better run off the levels is represented by the design beside it. The model's start follows, if it is named or
    nothing has been run.
    """
    count = max(count, len(view.front.members))
    designs = [outcome.design for outcome in by_rank(view.outcomes.values())[:count]]
    if beside := beside_best_off_levels(view):
        designs = [beside, *designs][:count]
    start = view.space.start
    return [*designs, start] if start and start not in designs and (not designs or view.space.names_start) else designs


def space_filling(view: View, count: int, rng: np.random.Generator) -> list[Design]:
    """Return the designs that make the earlier ones up to a maximin Latin hypercube of `count` points.

    The model's `start` is one of its points. With many variables and no `start`, the middle is. Runs off the levels
    count too, and then the design beside the best of them is a point.
    """
    from sopt.backends.space.hypercube import latin_hypercube  # It imports SciPy, which the other starts do not need.

    space, taken = view.space, list(dict.fromkeys([*view.outcomes, *view.pending]))
    if (beside := beside_best_off_levels(view)) and beside not in view.taken:
        count, taken = max(0, count - count_observed(view) + len(view.outcomes)), [*taken, beside]
        return [beside, *as_tuples(latin_hypercube(space, min(count, space.size), space.stacked(taken), rng))]
    wants_start = space.names_start or (space.dimension > _MAX_VARIABLES_WITHOUT_MIDDLE and len(taken) < count)
    given = [space.start] if wants_start and space.start and space.start not in view.taken else []
    return given + as_tuples(latin_hypercube(space, min(count, space.size), space.stacked(taken + given), rng))
