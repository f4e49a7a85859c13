"""How many runs and how much time a solve has left."""

from __future__ import annotations

import math
import time

from sopt.runtime.scheduling.scheduler import Scheduler

_UNLIMITED = 10**9


class Budget:
    """The limits on a solve's runs and seconds. A study by hand has no limit on its runs."""

    def __init__(self, scheduler: Scheduler, runs: int | None, began: float, deadline: float) -> None:
        self.runs, self._scheduler, self.began, self.deadline = runs, scheduler, began, deadline

    def take_over_from(self, earlier: Budget) -> None:
        """Count the time and the runs of an earlier engine of the same command as this one's."""
        self.began, self.deadline, self._scheduler.loaded = earlier.began, earlier.deadline, earlier._scheduler.loaded

    def unspent(self) -> int:
        """Return the number of runs that may still be started, if time allows."""
        return (self.runs or _UNLIMITED) - self._scheduler.spent - len(self._scheduler.pending)

    def runs_left(self) -> int:
        """Return the unspent runs that also fit into the time limit, at the pace so far."""
        scheduler, seconds = self._scheduler, self.seconds_left()
        done, workers = scheduler.new_runs, scheduler.store.workers
        if seconds is None or not done:
            return self.unspent()
        pace = (time.monotonic() - self.began) / done
        if done <= 3 * workers:  # So early, the clock mostly measures the start-up.
            pace = min(pace, sum(run.reading.seconds for run in scheduler.runs[-done:]) / done / workers) or pace
        return min(self.unspent(), int(0.9 * seconds / pace))

    def seconds_left(self) -> float | None:
        return None if self.deadline == math.inf else max(0.0, self.deadline - time.monotonic())
