"""One run, as an executor's worker makes it."""

from __future__ import annotations

import os
import shutil
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sopt.runtime.execution.processes import Supervisor
from sopt.runtime.execution.python.function import Function
from sopt.runtime.execution.python.pickling import outcome_of
from sopt.runtime.execution.runners.bundle import Bundle, Files, read_files, size_of
from sopt.runtime.observations.trial import Reading
from sopt.runtime.sources.files import on_host, portable

_MAX_BYTES_SENT_BACK = 20 << 20  # A failed run's folder stays on the worker if it is larger.


@dataclass(frozen=True)
class TaskResult:
    """A run's reading. A failed run also brings the files of its folder, by their paths within it."""

    reading: Reading
    files: Files | None = None


@dataclass(eq=False)
class Task:
    """The callable that is given to `executor.submit`."""

    bundle: Bundle
    number: int
    arguments: dict[str, Any]
    stop_file: str  # This file appears when the solve ends. Workers on the same machine can see it.
    isolated: bool = False  # An isolated function gets a process of its own, even without a timeout.

    def __call__(self, is_cancelled: Callable[[], bool] = bool, local_folder: str | None = None) -> bytes:
        return outcome_of(lambda: self._run(is_cancelled, local_folder))

    def _run(self, is_cancelled: Callable[[], bool], local_folder: str | None) -> TaskResult | None:
        """`None` asks for the task again, with the bundle's files."""
        deployment = self.bundle.deploy(local_folder)
        if deployment is None:
            return None
        runnable = deployment.runnable
        if isinstance(runnable, Function) and not (self.isolated or runnable.simulator.timeout):
            return TaskResult(runnable.run(self.arguments))
        with _supervised(lambda: os.path.exists(self.stop_file) or is_cancelled()) as supervisor:
            if isinstance(runnable, Function):
                return TaskResult(_run_in_own_process(runnable, self.arguments, supervisor))
            return _with_files(runnable.run(self.arguments, supervisor, None, self.number, overlaps=True))


@contextmanager
def _supervised(is_cancelled: Callable[[], bool]) -> Iterator[Supervisor]:
    """Give a supervisor that kills the run once it is cancelled. No executor can stop a task that has begun."""
    supervisor, ended = Supervisor(), threading.Event()

    def watch() -> None:
        while not ended.wait(0.1):
            if is_cancelled():
                supervisor.close()

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield supervisor
    finally:
        ended.set()
        supervisor.close()


def _run_in_own_process(function: Function, arguments: dict[str, Any], supervisor: Supervisor) -> Reading:
    from sopt.runtime.execution.python.worker import Worker, shut_down

    worker = Worker(supervisor)
    try:
        reading = worker.run(function, arguments)
        shut_down([worker])
        return reading
    finally:
        worker.close()


def _with_files(reading: Reading) -> TaskResult:
    if reading.folder is None:
        return TaskResult(reading)
    folder = Path(reading.folder)
    files = [file for file in folder.rglob("*") if file.is_file() and os.access(file, os.R_OK)]
    if size_of(files) > _MAX_BYTES_SENT_BACK:
        return TaskResult(replace(reading, folder=on_host(folder)))
    contents = {file.relative_to(portable(folder)): content for file, content in read_files(files).items()}
    shutil.rmtree(folder, ignore_errors=True)
    return TaskResult(reading, contents)
