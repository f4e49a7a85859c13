"""The runs of one simulator at one input."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sopt.compiler.arrays import Design, Point
from sopt.runtime.observations.estimate import Estimate
from sopt.runtime.observations.runs import Purpose, Run, as_triple, mean_of

_Sums = tuple[float, float, float, float]  # of one response: its mean, observations, scatter and runs
_ROUNDING = 1e-5  # of a value: a program or a spreadsheet may keep only six digits
_DUST = 1e-12  # what rounding leaves of a sum that is 0


@dataclass(slots=True, eq=False, repr=False)
class Sample:
    """The runs of one simulator at one input, and the designs that share that input."""

    simulator: int
    signature: str
    labels: Sequence[str]
    designs: list[Design] = field(default_factory=list)
    point: Point = ()  # where the models place these runs; () if the model has no place for them
    runs: list[Run] = field(default_factory=list)
    good: list[Run] = field(default_factory=list)
    partial: list[Run] = field(default_factory=list)  # These lack a response, so they are not among the `runs`.
    infeasible: bool = False
    sums: list[_Sums] = field(init=False)

    def __post_init__(self) -> None:
        self.sums = [(0.0, 0.0, 0.0, 0.0)] * len(self.labels)

    def copy(self, copies: Mapping[Run, Run]) -> Sample:
        runs, good, partial = ([copies[run] for run in each] for each in (self.runs, self.good, self.partial))
        other = Sample(self.simulator, self.signature, self.labels, self.designs[:], self.point, runs, good, partial)
        other.infeasible, other.sums = self.infeasible, self.sums
        return other

    def add(self, run: Run) -> None:
        if self.is_partial(run):
            self.partial.append(run)
            return
        self.runs.append(run)
        self.infeasible |= run.reading.outcome == "infeasible"
        if run.reading.outcome == "ok":
            self.good.append(run)
            self.sums = [_merged(sums, run.reading.values[label]) for sums, label in zip(self.sums, self.labels)]

    def recount(self) -> None:
        """Take in the runs again, after a reading has changed."""
        runs, self.runs, self.good, self.partial = [*self.partial, *self.runs], [], [], []
        self.__post_init__()
        for run in runs:
            self.add(run)

    @property
    def usable(self) -> bool:
        return bool(self.good) and not self.infeasible

    def contradicted_by(self, run: Run) -> Run | None:
        """Return an earlier run that gave a response which differs from this run's by more than rounding."""
        new = run.reading.values if run.reading.outcome == "ok" else {}
        for earlier in (*self.good[:1], *self.partial):
            old = earlier.reading.values
            pairs = (
                (mean_of(old[label]), mean_of(new[label])) for label in self.labels if label in old and label in new
            )
            if not all(math.isclose(*pair, rel_tol=_ROUNDING) or _is_nearly_zero(*pair) for pair in pairs):
                return earlier
        return None

    def is_partial(self, run: Run) -> bool:
        """Whether the run gave a result, but not every response."""
        return run.reading.outcome == "ok" and not all(label in run.reading.values for label in self.labels)

    def repeats(self, run: Run) -> bool:
        """Whether the run is a partial one, and a whole run on the same seed has repeated it."""
        return run.seed is not None and run in self.partial and any(run.seed == each.seed for each in self.good)

    def evidence(self, column: int) -> _Sums | None:
        """Return all that a model of this response can learn from, or `None` if there is nothing."""
        sums, label = self.sums[column], self.labels[column]
        for run in self.partial:
            if label in run.reading.values and not self.repeats(run):
                sums = _merged(sums, run.reading.values[label])
        return sums if self.point and sums[3] > 0 and not self.infeasible else None

    @property
    def means(self) -> list[float]:
        return [sums[0] for sums in self.sums]


class Job(NamedTuple):
    """One run in the terms of today's model: its design by levels, and the sample that it belongs to."""

    design: Design  # () if the model no longer has such a design
    sample: Sample
    seed: int | None
    purpose: Purpose


def _is_nearly_zero(first: float, second: float) -> bool:
    """Two tiny values of one sign may be real, in a large unit such as the farad."""
    return first * second <= 0 and abs(first - second) < _DUST


def _merged(sums: _Sums, value: float | Estimate) -> _Sums:
    """Apply Welford's update, so that a run costs the same however many came before it."""
    (mean, count, scatter, runs), (added, error, weight) = sums, as_triple(value)
    gap, share = added - mean, weight / (count + weight)
    scatter += weight * (weight - 1) * error * error
    return mean + gap * share, count + weight, scatter + count * share * gap * gap, runs + 1
