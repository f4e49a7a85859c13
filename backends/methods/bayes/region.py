"""Replays the runs to find where the search stands: its trust region, and how each part has fared."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from sopt.backends import tuning
from sopt.backends.acquisition.history import History
from sopt.backends.data.pareto import dominated_by
from sopt.backends.interface import View
from sopt.compiler.arrays import Floats, as_tuples

STEPS = ("local", "bold")  # the parts whose runs resize the region


def merit(loss: Floats, margins: Floats, prices: Floats) -> Floats:
    """Return the loss with a charge for each limit that is missed: an exact penalty function."""
    return np.asarray(loss + tuning.PRICE_FACTOR * np.maximum(-margins, 0) @ prices)


class Region(NamedTuple):
    """The state of the search after some runs."""

    centre: int  # the row of the design of least merit, which may miss a limit
    radius: float
    misses: defaultdict[str, float]  # each part's runs without a gain, of which each gain forgives a share
    in_vain: int  # runs since the last gain


def replay(view: View, history: History, prices: Floats) -> Region:
    """Grow the region after a step that gains, and shrink it after one that does not, as a trust-region method does."""
    first, largest = np.array([tuning.FIRST_RADIUS, tuning.LARGEST_RADIUS]) * view.space.dimension**0.5
    positions, merits = view.space.positions(history.designs), merit(history.losses[:, 0], history.margins, prices)
    least = max(tuning.LEAST_RADIUS, 1 / max(view.space.sizes))  # A smaller region holds no move.
    negligible = tuning.NEGLIGIBLE * history.loss_scale * view.space.continuous
    centre, radius, misses, in_vain = 0, float(first), defaultdict[str, float](float), 0
    for row, (design, improves) in enumerate(zip(as_tuples(history.designs), _improvements(history, negligible))):
        part, length = view.proposers.get(design, ""), float(np.linalg.norm(positions[row] - positions[centre]))
        advances = merits[row] < merits[centre] - negligible
        # A run of the global part that falls inside the region tests the same models as a step does.
        is_step = part in STEPS or (part == "global" and length < radius)
        if not is_step or view.noisy:
            radius = max(radius, min(first, length)) if advances else radius
        elif advances:
            radius = min(largest, max(radius, tuning.GROWTH * length))
        elif not improves:
            radius = max(tuning.SHRINKAGE * min(radius, 2 * length), tuning.FASTEST_SHRINKAGE * radius)
        if radius < least:
            radius = first
        if improves or (advances and (part == "bold" or not history.feasible[:row].any())):
            misses = defaultdict(
                float, {each: count * tuning.FORGIVEN for each, count in misses.items() if each != part}
            )
        else:
            misses[part] += 1
        in_vain = 0 if improves or advances else in_vain + 1
        centre = row if merits[row] < merits[centre] else centre
    for design in view.pending:
        misses[view.proposers.get(design, "")] += tuning.PENDING_MISS
    return Region(centre, radius, misses, in_vain + len(view.pending))


def _improvements(history: History, negligible: float) -> list[bool]:
    """Return which designs were feasible, and not beaten by an earlier one."""
    losses = np.where(history.feasible[:, None], history.losses, np.inf)
    if losses.shape[1] == 1:
        return list(losses[:, 0] < np.minimum.accumulate(np.r_[np.inf, losses[:-1, 0]]) - negligible)
    found, front = [], losses[:0]
    for row, is_feasible in zip(losses, history.feasible):
        found.append(bool(is_feasible and not np.all(front <= row, axis=1).any()))
        front = np.vstack([front[~dominated_by(row[None], front)], row]) if found[-1] else front
    return found
