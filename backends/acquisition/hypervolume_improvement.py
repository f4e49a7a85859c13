"""The expected gain in the hypervolume of the front (Emmerich, Giannakoglou and Naujoks, 2006).

The region that the front does not dominate is cut into boxes [l, u]. For independent normal losses y,

    EHVI = sum over boxes of the product over objectives of (E[(u - y)+] - E[(l - y)+]).

An explicit objective has no spread, so it counts exactly.
"""

from __future__ import annotations

import numpy as np

from sopt.backends.acquisition.expected_excess import log_expected_excess
from sopt.backends.data.pareto import REFERENCE, Scaling, non_dominated
from sopt.compiler.arrays import Floats

_MAX_BOXES = 400  # With many objectives there are thousands, and the smallest are left out.
_FAR_BELOW = -1e6  # stands for minus infinity, in scaled losses
_LEAST_SPREAD = 1e-7


class HypervolumeImprovement:
    """The logarithm of the expected hypervolume improvement on a front."""

    def __init__(self, losses: Floats, scaling: Scaling, end_weight: float = 0) -> None:
        """A gain in one objective beyond the whole front also counts, times `end_weight`, whatever the others are."""
        front = scaling.scaled(losses[non_dominated(losses)])
        self._scaling, self._ends, self._end_weight = scaling, front.min(axis=0), end_weight
        self._boxes = boxes = undominated_boxes(front, REFERENCE)
        # The boxes have few distinct corners in each objective, so the expectations are computed for those alone.
        self._corners = [np.unique(boxes[..., column], return_inverse=True) for column in range(losses.shape[1])]

    def __call__(self, losses: Floats, spreads: Floats) -> Floats:
        means = np.clip(np.nan_to_num(self._scaling.scaled(losses), nan=1e5), -1e5, 1e5)
        spreads = np.clip(np.nan_to_num(spreads / self._scaling.ranges), _LEAST_SPREAD, 1e3)
        logs = np.zeros((len(means), 1))
        for (corners, places), mean, spread in zip(self._corners, means.T[:, :, None], spreads.T[:, :, None]):
            excess = np.log(spread) + log_expected_excess((corners - mean) / spread)
            lower, upper = (excess[:, side] for side in places.reshape(2, -1))
            logs = logs + upper + np.log(-np.expm1(np.minimum(lower - upper, -1e-15)))
        if self._end_weight:
            logs = np.hstack(
                [logs, np.log(self._end_weight * spreads) + log_expected_excess((self._ends - means) / spreads)]
            )
        largest = np.max(logs, axis=1, keepdims=True)
        return np.asarray(largest[:, 0] + np.log(np.exp(logs - largest).sum(axis=1)))

    def exactly(self, losses: Floats) -> Floats:
        """Return the improvement by each of these known losses. The last axis is the objectives."""
        scaled, total = self._scaling.scaled(losses), np.zeros(losses.shape[:-1])
        for lower, upper in zip(*self._boxes):
            total += np.prod(np.maximum(upper - np.maximum(lower, scaled), 0), axis=-1)
        return total


def undominated_boxes(front: Floats, reference: float) -> Floats:
    """Return the lower and the upper corners of disjoint boxes that fill the region below the reference point."""
    count = front.shape[1]
    boxes = np.array([np.full((1, count), _FAR_BELOW), np.full((1, count), reference)])
    for point in front[np.argsort(front[:, 0])]:
        is_cut = np.all(boxes[1] > point, axis=1)
        pieces, (lower, upper) = [boxes[:, ~is_cut]], boxes[:, is_cut]
        for column, value in enumerate(point):
            # This piece is better than the point in this objective, and in no earlier one.
            piece = np.array([lower, upper])[:, lower[:, column] < value]
            piece[1, :, column] = value
            pieces.append(piece)
            lower[:, column] = np.maximum(lower[:, column], value)
        boxes = np.concatenate(pieces, axis=1)
        if boxes.shape[1] > _MAX_BOXES:
            volumes = np.prod(boxes[1] - np.maximum(boxes[0], -0.1), axis=1)
            boxes = boxes[:, np.argsort(-volumes)[:_MAX_BOXES]]
    return boxes
