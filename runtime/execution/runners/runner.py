"""The base class of all runners, which keeps track of the pending runs."""

from __future__ import annotations

import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, Self

from sopt.compiler.simulator import Simulator
from sopt.runtime.execution.errors import host_fault, summary
from sopt.runtime.execution.programs.command import Command
from sopt.runtime.execution.python.function import Function
from sopt.runtime.execution.readings import in_scenario
from sopt.runtime.observations.trial import Reading, Trial

Runnable = Function | Command

_POLL_SECONDS = 0.5  # While it waits, a runner looks this often whether its capacity has grown.
_JOIN_SECONDS = 3.0  # Killed runs get this long to remove their folders.


def arguments_of(trial: Trial, simulator: Simulator) -> dict[str, Any]:
    return {**trial.inputs, "seed": trial.seed} if simulator.stochastic else trial.inputs


def _run_folder(journal: Path) -> Path:
    """Return the folder for the runs' own folders: `line.runs` for `line.runs.db`."""
    return journal.absolute().with_name(f"{journal.stem.removesuffix('.runs')}.runs{'' if journal.suffix else '.d'}")


class Runner(ABC):
    """Makes runs. Each run has a thread that waits for it, so a subclass only says how one run is made."""

    def __init__(self, runnables: Mapping[str, Runnable], journal: Path | None) -> None:
        self._runnables = runnables
        self._run_folder = journal and _run_folder(journal)
        self._threads: dict[Trial, threading.Thread] = {}
        self._finished: SimpleQueue[tuple[Trial, Reading | BaseException]] = SimpleQueue()
        self._ready: list[tuple[Trial, Reading]] = []
        self._raised: deque[BaseException] = deque()
        self.cleanup = ExitStack()

    @property
    @abstractmethod
    def capacity(self) -> int:
        """The number of runs that should be pending now."""

    @property
    def may_be_random(self) -> set[str]:
        functions = (each for each in self._runnables.values() if isinstance(each, Function))
        return {each.simulator.name for each in functions if each.may_be_random}

    def start(self, trial: Trial) -> None:
        thread = threading.Thread(target=self._run_and_report, args=(trial,), name=f"sopt run {trial.number}")
        thread.daemon = True
        self._threads[trial] = thread
        try:
            thread.start()
        except RuntimeError as error:
            self._report_error(trial, error)

    def collect(self, timeout: float | None) -> list[tuple[Trial, Reading]]:
        """Return the runs that have ended. Wait for one until the timeout passes or the capacity grows.

        If a function raised a BaseException such as SystemExit, it is raised here. The runs that had ended are
        returned first.
        """
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        capacity = self.capacity
        self._receive(0)
        while self._threads and not (self._ready or self._raised) and (left := deadline - time.monotonic()) > 0:
            if not self._receive(min(left, _POLL_SECONDS)) and self.capacity > capacity:
                break
        if self._raised and not self._ready:
            raise self._raised.popleft()
        ready, self._ready = self._ready, []
        return ready

    def workers_have(self, program: str, timeout: float | None) -> bool:
        """Whether the workers have a program that this machine lacks."""
        return False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self.cleanup:
            self._stop()
            for command in (each for each in self._runnables.values() if isinstance(each, Command)):
                command.close()
            if self._run_folder:
                with suppress(OSError):
                    self._run_folder.rmdir()  # It stays if it holds the folder of a failed run.

    @abstractmethod
    def _run(self, trial: Trial) -> Reading:
        """Make one run, and block until it has ended."""

    @abstractmethod
    def _stop(self) -> None:
        """Kill all pending runs."""

    def _run_and_report(self, trial: Trial) -> None:
        try:
            self._finished.put((trial, in_scenario(trial.simulator, self._run(trial))))
        except BaseException as error:
            self._report_error(trial, error)

    def _report_error(self, trial: Trial, error: BaseException) -> None:
        """A fault of the machine becomes a reading, so that the solve can let the other runs end before it stops."""
        is_host_fault = isinstance(error, Exception) and host_fault(str(error) or summary(error))
        self._finished.put((trial, Reading("failed", message=summary(error)) if is_host_fault else error))

    def _receive(self, timeout: float) -> bool:
        """Take in what the threads have reported, and return whether there was anything."""
        received = False
        with suppress(Empty):
            while True:
                trial, outcome = self._finished.get(timeout=0 if received else timeout)
                if isinstance(outcome, Reading):
                    self._ready.append((trial, outcome))
                else:
                    self._raised.append(outcome)
                self._threads.pop(trial, None)
                received = True
        return received

    def _join(self, wanted: Callable[[Trial], bool] = lambda trial: True) -> None:
        deadline = time.monotonic() + _JOIN_SECONDS
        for trial, thread in self._threads.items():
            if wanted(trial) and thread.is_alive():
                thread.join(max(0, deadline - time.monotonic()))
