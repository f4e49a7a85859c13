"""What a simulator may hand back in place of a plain number."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterable
from dataclasses import dataclass

from sopt.common.errors import Error


class Infeasible(Error):
    """A simulator raises this to say that the design cannot work: `raise sopt.Infeasible("the frame buckles")`.

    The design is then ruled out, and the message is kept with the run. Any other exception is a failed run,
    which says nothing certain about the design.
    """


@dataclass(frozen=True)
class Estimate:
    """A response that comes with its own standard error. A simulator returns it in place of a plain number.

    Args:
        mean: The mean of the observations.
        stderr: The standard error of that mean, which is their standard deviation divided by the root of `n`.
        n: The number of independent observations or batches.

    Raises:
        Error: `stderr` is negative or not finite, or `n` is less than 1.
    """

    mean: float
    stderr: float
    n: int

    def __post_init__(self) -> None:
        if not 0 <= self.stderr < math.inf:
            raise Error(f"an Estimate's stderr must be a finite number, 0 or more, not {self.stderr!r}")
        if not self.n >= 1:
            raise Error(f"an Estimate's n must be 1 or more, not {self.n!r}")


def batch_means(series: Iterable[float], warmup: int = 0, batches: int = 20) -> Estimate:
    """Estimate the mean of one long series whose values are correlated, such as the waiting times in a queue.

    The series is cut into equal batches, and the standard error comes from the scatter of their means.

    Args:
        series: The values, in the order in which they occurred.
        warmup: The number of values to drop at the start. A few more are dropped if the batches would be unequal.
        batches: The number of batches.

    Returns:
        An `Estimate` whose `n` is the number of batches.

    Raises:
        Error: There are fewer values than batches, a value is not finite, `warmup` is negative, or `batches` is
            less than 2.
    """
    if not (isinstance(warmup, int) and isinstance(batches, int) and warmup >= 0 and batches >= 2):
        raise Error(f"batch_means needs whole numbers, warmup >= 0 and batches >= 2, not {warmup!r} and {batches!r}")
    values = list(series)[warmup:]
    size, spare = divmod(len(values), batches)
    if not size:
        raise Error(f"batch_means has {len(values)} values after the warm-up: too few for {batches} batches")
    means = [statistics.fmean(values[first : first + size]) for first in range(spare, len(values), size)]
    if not all(map(math.isfinite, means)):
        raise Error("batch_means was given a NaN or an infinity")
    return Estimate(statistics.fmean(means), statistics.stdev(means) / math.sqrt(batches), batches)
