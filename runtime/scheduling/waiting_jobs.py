"""Holds back a design's later scenarios, until the earlier ones have had the chance to rule it out."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Mapping

from sopt.compiler.arrays import Design
from sopt.runtime.observations.sample import Job
from sopt.runtime.observations.store import ObservationStore


class WaitingJobs:
    """A queue of jobs for each design that is begun. To a method, such a design is pending."""

    def __init__(self, store: ObservationStore, pending: Mapping[int, Job], is_needed: Callable[[Job], bool]) -> None:
        self._store, self._pending, self._is_needed = store, pending, is_needed
        self.is_put_off: Callable[[Design], bool] = lambda design: False  # It is asked between a design's runs.
        self._queues: dict[Design, deque[Job]] = {}

    def __bool__(self) -> bool:
        return bool(self._queues)

    def add(self, design: Design, jobs: Iterable[Job]) -> None:
        self._store.pending_runs[design] += design not in self._queues
        self._queues.setdefault(design, deque()).extend(jobs)

    @property
    def fewest(self) -> int:
        """The number of jobs that the design which is nearest to its end still has."""
        return min(map(len, self._queues.values()), default=0)

    def next_due(self, design: Design | None = None) -> Job | None:
        """Return a job, of this design or of any, that need not wait any longer."""
        for each in [design] if design else list(self._queues):
            while each in self._queues and self._has_room(each):
                if self._store.pending_runs[each] == 1 and self.is_put_off(each):
                    self._queues[each].clear()
                if job := self._pop(each):
                    return job
        return None

    def next_early(self) -> Job | None:
        """Return a job before it is due, for a worker that would otherwise be idle."""
        while self._queues:
            if job := self._pop(min(self._queues, key=lambda design: len(self._queues[design]))):
                return job
        return None

    def _has_room(self, design: Design) -> bool:
        """A design may have as many noise-free runs pending as it has passed, so many scenarios take few rounds."""
        samples, queue = self._store.samples(design), self._queues[design]
        running = sum(job.seed is None and job.sample in samples for job in self._pending.values())
        is_noisy = bool(queue) and queue[0].seed is not None
        return running < (1 if is_noisy else max(1, sum(sample.usable for sample in samples)))

    def _pop(self, design: Design) -> Job | None:
        queue, pending_runs = self._queues[design], self._store.pending_runs
        job = queue.popleft() if queue else None
        if not queue:
            del self._queues[design]
            pending_runs[design] -= 1
            if not pending_runs[design]:
                del pending_runs[design]
        return job if job and self._is_needed(job) else None
