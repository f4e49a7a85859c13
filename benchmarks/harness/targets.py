"""Sets the target of a problem that states none, from what the peers reached."""

import math
from collections.abc import Iterable, Sequence
from statistics import median_high

import moocore
import numpy as np

from benchmarks.harness.records import Record

_REFERENCE = 1.1  # of the hypervolume, where the peers' joint front spans 0 to 1 in each objective


class PeerTarget:
    """Comes within `slack` of the best peer's median objective, or with several objectives of its hypervolume."""

    def __init__(self, attempts_by_peer: Iterable[Sequence[Record]], horizon: int, slack: float = 0.01) -> None:
        peers, self._horizon = [attempts for attempts in attempts_by_peer if attempts], horizon
        losses = np.array([row[1:] for attempts in peers for record in attempts for row in record.until(horizon)])
        front = moocore.filter_dominated(losses) if losses.ndim == 2 and losses.shape[1] > 1 else losses
        self._ideal, self._span = (front.min(axis=0), np.ptp(front, axis=0)) if len(front) else (0.0, 1.0)
        results = [[self._value(record.until(horizon)) for record in attempts] for attempts in peers]
        best = min(map(median_high, results), default=math.inf)
        self.value = best + slack * abs(best)  # Where no peer is feasible, any feasible design meets it.

    def hit(self, record: Record) -> int | None:
        """Return the run with which the attempt met the target, if it did within the horizon."""
        trace = record.until(self._horizon)
        return next((int(row[0]) for end, row in enumerate(trace, 1) if self.is_met(trace[:end])), None)

    def is_met(self, trace: Sequence[Sequence[float]]) -> bool:
        return bool(trace) and self._value(trace) <= self.value

    def _value(self, trace: Sequence[Sequence[float]]) -> float:
        """Return the least loss, or minus the hypervolume."""
        if not trace:
            return math.inf
        losses = np.array(trace)[:, 1:]
        if losses.shape[1] == 1:
            return float(losses.min())
        scaled = (losses - self._ideal) / np.where(self._span, self._span, 1.0)
        return -float(moocore.hypervolume(scaled, ref=[_REFERENCE] * losses.shape[1]))
