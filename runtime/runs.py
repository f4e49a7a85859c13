"""Finished runs, and all the runs of one simulator at one input."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from sopt.compiler.arrays import Design, Floats
from sopt.compiler.graph.nodes import Scalar
from sopt.runtime.estimate import Estimate
from sopt.runtime.trial import Reading

Purpose = Literal["search", "select", "confirm", "refine"]
HELD_OUT = ("confirm", "refine")  # on fresh seeds: the first test a design's limits, the second only add precision


@dataclass(slots=True, eq=False)
class Request:
    """A trial as the journal.connection it: in values, never in levels, so that it outlives a change of the model."""

    number: int
    simulator: str
    signature: str
    seed: int | None
    design: dict[str, Scalar]

    def ended(self, reading: Reading, solve: int = 0, purpose: Purpose = "search") -> Run:
        return Run(self.number, self.simulator, self.signature, self.seed, self.design, reading, solve, purpose)

    def row(self, responses: Sequence[str]) -> dict[str, Any]:
        """With a cell for each of these responses. Our own names start with an underscore, to avoid a model's."""
        ours = {"_trial": self.number, "_simulator": self.simulator, "_seed": self.seed}
        return ours | self.design | dict.fromkeys(responses)


@dataclass(slots=True, eq=False)
class Run(Request):
    reading: Reading
    solve: int = 0
    purpose: Purpose = "search"
    state: Literal["kept", "void", "aside"] = "kept"  # void: the simulator was broken; aside: by --fresh
    origin: str | None = None  # of a row that was told without a trial number

    def row(self, responses: Sequence[str]) -> dict[str, Any]:
        reading = self.reading
        return {
            **Request.row(self, responses),
            **{label: mean_of(reading.values[label]) for label in responses if label in reading.values},
            "_outcome": reading.outcome,
            "_purpose": self.purpose,
            "_seconds": reading.seconds,
            "_message": reading.message,
        }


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


def mean_of(value: float | Estimate) -> float:
    return value.mean if isinstance(value, Estimate) else value


def _triple(value: float | Estimate) -> tuple[float, float, float]:
    return (value.mean, value.stderr, max(value.n, 2)) if isinstance(value, Estimate) else (value, 0.0, 1.0)


class Sample:
    """The runs of one simulator at one input, and the designs that share them."""

    __slots__ = ("box", "designs", "good", "infeasible", "labels", "runs", "signature", "sums")

    def __init__(self, box: int, signature: str, labels: Sequence[str]) -> None:
        self.box, self.signature, self.labels = box, signature, labels
        self.designs: list[Design] = []
        self.runs: list[Run] = []
        self.good: list[Run] = []
        self.infeasible = False
        self.sums = [(0.0, 0.0, 0.0)] * len(labels)  # by response, what `Pooled` holds of the good runs

    def add(self, run: Run) -> None:
        self.runs.append(run)
        self.infeasible |= run.reading.outcome == "infeasible"
        if run.reading.outcome == "ok":
            self.good.append(run)
            self.sums = [_merged(sums, run.reading.values[label]) for sums, label in zip(self.sums, self.labels)]

    @property
    def usable(self) -> bool:
        return bool(self.good) and not self.infeasible

    @property
    def means(self) -> list[float]:
        return [mean for mean, _, _ in self.sums]


def _merged(sums: tuple[float, float, float], value: float | Estimate) -> tuple[float, float, float]:
    """Welford's update of a mean, count and scatter, so that a run costs the same however many came before it."""
    (mean, count, scatter), (added, error, weight) = sums, _triple(value)
    gap, share = added - mean, weight / (count + weight)
    return (
        mean + gap * share,
        count + weight,
        scatter + weight * (weight - 1) * error * error + count * share * gap * gap,
    )
