"""How many runs and how much time a solve has left."""

from __future__ import annotations

import time

from sopt.runtime.scheduling.scheduler import Scheduler

_UNLIMITED = 10**9


class Budget:
    """The limits on a solve's runs and seconds. Either may be `None`: a study by hand has no limit on its runs."""

    def __init__(self, scheduler: Scheduler, runs: int | None, seconds: float | None, began: float) -> None:
        self.runs, self._seconds, self._scheduler, self.began = runs, seconds, scheduler, began

    def unspent(self) -> int:
        """Return the number of runs that may still be started, if time allows."""
        return (self.runs or _UNLIMITED) - self._scheduler.spent - len(self._scheduler.pending)

    def runs_left(self) -> int:
        """Return the unspent runs that also fit into the time limit, at the pace so far."""
        scheduler, seconds = self._scheduler, self.seconds_left()
        done, workers = len(scheduler.runs) - scheduler.loaded, scheduler.store.workers
        if seconds is None or not done:
            return self.unspent()
        pace = (time.monotonic() - self.began) / done
        if done <= 3 * workers:  # So early, the clock mostly measures the start-up.
            pace = min(pace, sum(run.reading.seconds for run in scheduler.runs[-done:]) / done / workers) or pace
        return min(self.unspent(), int(0.9 * seconds / pace))

    def seconds_left(self) -> float | None:
        return None if self._seconds is None else max(0.0, self._seconds - (time.monotonic() - self.began))
