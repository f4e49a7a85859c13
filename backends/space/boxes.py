"""Lists the few designs that constraints of any shape leave in a large box: halve it, and drop what cannot hold."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sopt.backends.space.listing import TooMany, unrolled
from sopt.compiler.arrays import Designs, Floats
from sopt.compiler.graph.intervals import Bounds
from sopt.compiler.graph.nodes import Node, variables_of

_MAX_CELLS = 2_000_000  # held at once
_SMALL_ENOUGH = 5000  # designs, which are quicker checked than halved
_LEAST_BOXES = 400  # fewer cost as much as this many


def candidates(sizes: Sequence[int], conditions: Sequence[Node], effort: int) -> Designs:
    """Return every design that meets the conditions, and some more, in order. Raise `TooMany` past `effort`."""
    bounds, involved = Bounds(conditions), list(variables_of(conditions))
    low, high = np.zeros((1, len(sizes)), np.int64), np.array([sizes]) - 1
    work, width = 0, len(bounds) + len(sizes)
    while involved:
        work += width * max(len(low), _LEAST_BOXES)
        if work > 4 * effort or width * len(low) > _MAX_CELLS:
            break
        possible = bounds.may_hold(low, high)
        low, high = low[possible], high[possible]
        if _volumes(low, high).sum() <= _SMALL_ENOUGH or np.array_equal(low[:, involved], high[:, involved]):
            break
        low, high = _halved(low, high, involved)
    volumes = _volumes(low, high)
    if volumes.sum() > min(effort, 2 * _MAX_CELLS // len(sizes)):
        raise TooMany
    boxes, places = unrolled(volumes.astype(np.int64))
    designs = low[boxes]
    for variable in range(len(sizes)):
        places, offsets = np.divmod(places, (high - low + 1)[boxes, variable])
        designs[:, variable] += offsets
    return designs[np.lexsort(designs.T[::-1])]


def _volumes(low: Designs, high: Designs) -> Floats:
    with np.errstate(over="ignore"):
        return np.asarray(np.prod(high - low + 1.0, axis=1))


def _halved(low: Designs, high: Designs, variables: list[int]) -> tuple[Designs, Designs]:
    """Cut each box across its relatively longest side. Near the low end of a range, a step changes a product more."""
    sides = np.array(variables)[((high - low) / (low + 1))[:, variables].argmax(axis=1)]
    boxes = np.flatnonzero((high - low)[np.arange(len(low)), sides])
    sides = sides[boxes]
    middles = (low[boxes, sides] + high[boxes, sides]) // 2
    upper_low, lower_high = low[boxes], high.copy()
    upper_low[np.arange(len(boxes)), sides] = middles + 1
    lower_high[boxes, sides] = middles
    return np.concatenate([low, upper_low]), np.concatenate([lower_high, high[boxes]])
