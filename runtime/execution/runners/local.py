"""Makes runs on this machine."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from sopt.runtime.execution.processes import Supervisor, kill_children
from sopt.runtime.execution.python.function import Function
from sopt.runtime.execution.readings import in_scenario
from sopt.runtime.execution.runners.crashes import CrashNote
from sopt.runtime.execution.runners.runner import Runnable, Runner, arguments_of
from sopt.runtime.interrupts import interrupts
from sopt.runtime.observations.trial import Reading, Trial

if TYPE_CHECKING:
    from sopt.runtime.execution.python.worker import Worker


class LocalRunner(Runner):
    """Starts programs directly, and calls functions in worker processes.

    With one worker, a function that has no timeout is called in this process instead, during `collect`.
    """

    def __init__(
        self, runnables: Mapping[str, Runnable], journal: Path | None, workers: int, warn: Callable[[str], None]
    ) -> None:
        super().__init__(runnables, journal)
        self._workers = workers
        self._slots = threading.Semaphore(workers)
        self._supervisor = Supervisor()
        self._idle: deque[Worker] = deque()
        self._waiting: deque[Trial] = deque()
        self._in_process: dict[str, Function] = {}
        self._crashes = self.cleanup.enter_context(CrashNote(journal))
        for name, runnable in runnables.items():
            if not isinstance(runnable, Function):
                continue
            if (
                workers == 1
                and not runnable.simulator.timeout
                and not self._crashes.calls_for_a_process(runnable, warn)
            ):
                self._in_process[name] = runnable
            else:
                runnable.pickled()  # This refuses, before any run, a function that cannot be sent to a worker.

    @property
    def capacity(self) -> int:
        return self._workers

    def start(self, trial: Trial) -> None:
        if trial.simulator in self._in_process:
            self._waiting.append(trial)
        else:
            super().start(trial)

    def collect(self, timeout: float | None) -> list[tuple[Trial, Reading]]:
        if not self._waiting or (timeout is not None and timeout <= 0):
            return super().collect(timeout)
        trial = self._waiting.popleft()
        function = self._in_process[trial.simulator]
        # Once an interrupt has reached the function its child may be dead, and the grandchildren could not be found.
        with self._crashes.during(function), interrupts.calling_first(partial(kill_children, time.monotonic())):
            return [(trial, in_scenario(trial.simulator, function.run(arguments_of(trial, function.simulator))))]

    def _run(self, trial: Trial) -> Reading:
        runnable = self._runnables[trial.simulator]
        arguments = arguments_of(trial, runnable.simulator)
        with self._slots:
            if not isinstance(runnable, Function):
                return runnable.run(arguments, self._supervisor, self._run_folder, trial.number, self._workers > 1)
            worker = self._free_worker()
            try:
                return worker.run(runnable, arguments)
            finally:
                self._idle.append(worker)

    def _free_worker(self) -> Worker:
        from sopt.runtime.execution.python.worker import Worker

        with suppress(IndexError):
            while not (worker := self._idle.pop()).alive:
                worker.close()
            return worker
        return Worker(self._supervisor, self._workers)

    def _stop(self) -> None:
        try:
            if self._idle:
                from sopt.runtime.execution.python.worker import shut_down

                shut_down(self._idle.copy())
        finally:
            self._supervisor.close()
        self._join()
        while self._idle:
            self._idle.pop().close()
