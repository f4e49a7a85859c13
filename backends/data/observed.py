"""The observations of each response."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from sopt.backends.space import Space
from sopt.compiler.arrays import Floats, Points
from sopt.compiler.problem import Problem


class Data(NamedTuple):
    """The observations of one response: a row for each input at which a run gave it, oldest first."""

    designs: Points
    means: Floats
    counts: Floats  # of runs
    scatter: Floats  # the runs' sum of squares about their mean
    variances: Floats  # of the mean, where the simulator gave a standard error; else NaN

    def rows(self, kept: np.ndarray) -> Data:
        return Data(*(column[kept] for column in self))


class Observed(Protocol):
    @property
    def problem(self) -> Problem: ...

    @property
    def space(self) -> Space: ...

    def data(self, response: int) -> Data:
        """Return all observations of a response, for fitting a model."""
