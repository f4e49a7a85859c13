"""Finished runs, and all the runs of one simulator at one input."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from sopt.compiler.arrays import Design, Floats
from sopt.compiler.graph.nodes import Scalar
from sopt.runtime.estimate import Estimate
from sopt.runtime.trial import Reading

Purpose = Literal["search", "select", "confirm", "refine"]
HELD_OUT = ("confirm", "refine")  # on fresh seeds: the first test a design's limits, the second only add precision


@dataclass(slots=True, eq=False)
class Run:
    """A run as the journal keeps it: in values, never in levels, so that it outlives a change of the model."""

    number: int
    simulator: str
    signature: str
    seed: int | None
    design: dict[str, Scalar]
    reading: Reading
    solve: int = 0
    purpose: Purpose = "search"
    state: Literal["kept", "void", "aside"] = "kept"  # void: the simulator was broken; aside: by --fresh
    origin: str | None = None  # of a row that was told without a trial number


class Pooled(NamedTuple):
    """Observations of each response taken together. A plain value is one; an `Estimate` is its `n` batches."""

    means: Floats
    counts: Floats
    scatter: Floats

    @staticmethod
    def of(values: Floats, errors: Floats, counts: Floats) -> Pooled:
        """From arrays with a row a run."""
        total = counts.sum(axis=0)
        means = values[0] + ((values - values[0]) * counts).sum(axis=0) / total
        return Pooled(means, total, (counts * ((counts - 1) * errors**2 + (values - means) ** 2)).sum(axis=0))

    @property
    def variances(self) -> Floats:
        """Of the means; infinite from a single observation."""
        return np.where(self.counts > 1, self.scatter / np.maximum(self.counts * (self.counts - 1), 1), np.inf)


def as_arrays(runs: Sequence[Run], labels: Sequence[str]) -> tuple[Floats, Floats, Floats]:
    """The values, given standard errors and numbers of observations, a row for each run."""
    cells = [[_triple(run.reading.values[label]) for label in labels] for run in runs]
    values, errors, counts = np.array(cells, np.float64).reshape(len(runs), len(labels), 3).transpose(2, 0, 1)
    return values, errors, counts


def _triple(value: float | Estimate) -> tuple[float, float, float]:
    return (value.mean, value.stderr, max(value.n, 2)) if isinstance(value, Estimate) else (value, 0.0, 1.0)


class Sample:
    """The runs of one simulator at one input, and the designs that share them."""

    __slots__ = ("_pooled", "box", "designs", "good", "infeasible", "labels", "runs", "signature")

    def __init__(self, box: int, signature: str, labels: Sequence[str]) -> None:
        self.box, self.signature, self.labels = box, signature, labels
        self.designs: list[Design] = []
        self.runs: list[Run] = []
        self.good: list[Run] = []
        self.infeasible = False
        self._pooled: Pooled | None = None

    def add(self, run: Run) -> None:
        self.runs.append(run)
        self.infeasible |= run.reading.outcome == "infeasible"
        if run.reading.outcome == "ok":
            self.good.append(run)
            self._pooled = None

    @property
    def usable(self) -> bool:
        return bool(self.good) and not self.infeasible

    @property
    def pooled(self) -> Pooled:
        if self._pooled is None:
            self._pooled = Pooled.of(*as_arrays(self.good, self.labels))
        return self._pooled

    @property
    def means(self) -> Sequence[float] | Floats:
        if len(self.good) > 1:
            return self.pooled.means
        return [_triple(self.good[0].reading.values[label])[0] for label in self.labels]
