"""Student's t intervals for the mean of replications."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple


class Interval(NamedTuple):
    """A mean of replications, its standard error and degrees of freedom. The error is infinite where unknown."""

    mean: float
    stderr: float
    freedom: float


@lru_cache(maxsize=4096)
def t_quantile(probability: float, freedom: float) -> float:
    """Return the quantile of Student's t distribution. With no degree of freedom it is infinite."""
    from scipy.special import stdtrit

    return float(stdtrit(min(freedom, 1e6), probability)) if freedom > 0 else math.inf


def half_width(interval: Interval, confidence: float = 0.95) -> float:
    """Return the half-width of the two-sided interval: t((1 + confidence) / 2, freedom) times the standard error."""
    return interval.stderr and interval.stderr * t_quantile(0.5 + confidence / 2, interval.freedom)
