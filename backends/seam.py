"""All that passes between a method and the runtime. A method only proposes."""

from __future__ import annotations

from collections.abc import Container, Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from sopt.compiler.arrays import Design, Designs, Floats, Mask
from sopt.compiler.graph.operations import TOLERANCE
from sopt.compiler.problem import Problem
from sopt.compiler.space import Space

if TYPE_CHECKING:
    from sopt.backends.terms import Terms


@dataclass(frozen=True)
class Batch:
    """Allowed designs to run. What is already known costs nothing.

    With `common=n`, each design gets the solve's first n common seeds, for comparing head to head. Without,
    each entry gets one new run on a seed of its own, as a fitted model needs. A noise-free input is run once.
    With `wait`, the method goes on when no run is in flight; without, as soon as a worker is free.
    """

    designs: Sequence[Design]
    common: int = 0
    wait: bool = True


@dataclass(frozen=True)
class Step:
    """A row in one of the method's own tables, for the result and the report. A `Design` is shown by its values."""

    table: str
    row: Mapping[str, bool | int | float | str | Design | None]


@dataclass(frozen=True)
class Choice:
    """`auto` says which method it turns to, and why."""

    method: str
    reason: str


Proposal = Batch | Step | Choice


class Outcome(NamedTuple):
    """A design judged by the means of its runs. One that failed or cannot work has infinite violation and loss."""

    design: Design
    violation: float
    loss: float  # the objective, signed so that less is better
    responses: Floats
    runs: int
    failed: bool = False

    @property
    def rank(self) -> tuple[float, float]:
        """Less is better: feasible first, then by loss."""
        return self.violation, self.loss

    @property
    def feasible(self) -> bool:
        return self.violation == 0

    @property
    def usable(self) -> bool:
        return self.violation < np.inf


class Data(NamedTuple):
    """What is known of one response: a row for each input at which a run succeeded, oldest first."""

    designs: Designs
    means: Floats
    counts: Floats  # of runs
    scatter: Floats  # the runs' sum of squares about their mean
    variances: Floats  # of the mean, where the simulator gave a standard error; else NaN

    def rows(self, kept: np.ndarray) -> Data:
        return Data(*(column[kept] for column in self))


class Interval(NamedTuple):
    """A mean of replications, its standard error and degrees of freedom. The error is infinite where unknown."""

    mean: float
    stderr: float
    freedom: float


class View(Protocol):
    """What a method may know. It is live: it changes whenever the method yields."""

    @property
    def problem(self) -> Problem: ...
    @property
    def space(self) -> Space: ...
    @property
    def allowance(self) -> int:
        """About how many runs the search may spend in all; the rest of the budget is kept for confirming."""

    @property
    def workers(self) -> int: ...
    @property
    def noisy(self) -> bool: ...
    @property
    def outcomes(self) -> Mapping[Design, Outcome]:
        """Of every allowed design that has been run, by this solve or an earlier one, oldest first."""

    @property
    def best(self) -> Outcome | None:
        """The usable outcome of least rank."""

    @property
    def pending(self) -> Sequence[Design]:
        """Those with a run in flight."""

    @property
    def taken(self) -> Container[Design]:
        """Those that have an outcome or are pending."""

    def data(self, response: int) -> Data: ...
    def terms(self, response: int) -> Terms: ...
    def paired(self, design: Design, common: int) -> Outcome:
        """The outcome on the first common seeds alone."""

    def intervals(self, design: Design, common: int) -> list[Interval]:
        """Of the loss and then of each limit's margin, on the first common seeds; from given errors too."""

    def difference(self, design: Design, other: Design, common: int) -> Interval:
        """Of the design's loss less the other's, paired on the first common seeds."""


class Method(Protocol):
    """A frozen dataclass whose fields are its options.

    `propose` starts from whatever the view holds, so a method needs no checkpoint. It returns when it has
    converged or finds nothing left to try; when the budget ends it is simply not resumed.
    """

    def propose(self, view: View, rng: np.random.Generator) -> Iterator[Proposal]: ...


def compare(view: View, designs: Sequence[Design], replications: int) -> Generator[Batch, None, list[Outcome]]:
    """Runs the designs on common seeds and gives their outcomes: `outcomes = yield from compare(...)`."""
    yield Batch(designs, common=replications)
    return [view.paired(design, replications) for design in designs]


def by_rank(view: View) -> list[Outcome]:
    """The usable outcomes, best first."""
    return sorted((outcome for outcome in view.outcomes.values() if outcome.usable), key=lambda outcome: outcome.rank)


def could_beat(problem: Problem, designs: Designs, rival: Outcome | None) -> Mask:
    """False where an explicit objective already loses to a feasible rival, or ties with it."""
    if rival is None or not rival.feasible or not problem.objective.explicit:
        return np.ones(len(designs), bool)
    return problem.explicit_loss(designs) < strictly_below(rival.loss)


def strictly_below(loss: float) -> float:
    return loss - TOLERANCE * abs(loss)
