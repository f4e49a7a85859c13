"""Makes runs on the caller's `concurrent.futures` executor."""

from __future__ import annotations

import tempfile
import threading
import uuid
from collections.abc import Mapping
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from sopt.common.errors import Error
from sopt.runtime.execution.errors import summary
from sopt.runtime.execution.programs.command import Command
from sopt.runtime.execution.programs.executables import find_executable
from sopt.runtime.execution.programs.run_folder import new_folder
from sopt.runtime.execution.python.function import Function
from sopt.runtime.execution.python.pickling import result_of
from sopt.runtime.execution.runners.bundle import Bundle, Deployment, deployments, write_files
from sopt.runtime.execution.runners.runner import Runnable, Runner, arguments_of
from sopt.runtime.execution.runners.task import Task, TaskResult
from sopt.runtime.observations.trial import Reading, Trial

_MAX_ATTEMPTS = 3  # A run whose worker is lost is submitted this often in all.


class ExecutorRunner(Runner):
    """Submits each run to an executor as a `Task`, and submits it again if its worker is lost."""

    _isolates_retries = False  # If true, a function that may have killed its worker is retried in its own process.

    def __init__(self, runnables: Mapping[str, Runnable], journal: Path | None, executor: Any, workers: int) -> None:
        super().__init__(runnables, journal)
        self._executor = executor
        self._workers = workers
        self._stop_file = Path(tempfile.gettempdir(), f"sopt-stop-{uuid.uuid4().hex}")
        self._is_stopped = False
        self._is_broken = False
        self._crashing: set[str] = set()  # The functions of these simulators have crashed a process.
        self._bundles: dict[tuple[Runnable, frozenset[Path]], Bundle] = {}
        self._bundles_lock = threading.Lock()
        self._futures: dict[Trial, Any] = {}
        self._killable: set[Trial] = set()
        self.cleanup.callback(lambda: [deployments.pop(bundle.token, None) for bundle in self._bundles.values()])
        for runnable in runnables.values():
            self._bundle(runnable, frozenset())
        if isinstance(executor, ProcessPoolExecutor):
            self._check_picklable()

    @property
    def capacity(self) -> int:
        for name in ("_max_workers", "max_workers", "num_workers"):
            if isinstance(count := getattr(self._executor, name, None), int) and count > 0:
                return count
        return self._workers

    def workers_have(self, program: str, timeout: float | None) -> bool:
        try:
            future = self._submit_call(find_executable, program)
            return bool(future.result() if timeout is None else future.result(timeout))
        except TimeoutError:
            future.cancel()
            return True  # No worker came within the time limit, so the solve ends before its first run.
        except Exception:
            return False

    def _check_picklable(self) -> None:
        for runnable in self._runnables.values():
            if isinstance(runnable, Function):
                runnable.pickled()

    def _run(self, trial: Trial) -> Reading:
        runnable = self._runnables[trial.simulator]
        arguments = arguments_of(trial, runnable.simulator)
        extra = frozenset(runnable.files_named_by(arguments) if isinstance(runnable, Command) else ())
        isolated = runnable.simulator.name in self._crashing
        task = Task(self._bundle(runnable, extra), trial.number, arguments, str(self._stop_file), isolated)
        try:
            result = self._submit_with_retries(trial, task)
        finally:
            self._futures.pop(trial, None)
            self._killable.discard(trial)
        if isinstance(runnable, Function) and result.reading.exit_status is not None:
            self._crashing.add(runnable.simulator.name)
        if result.files is None:
            return result.reading
        folder = new_folder(self._run_folder, f"{runnable.simulator.name}-{trial.number}")
        with suppress(OSError):  # The reading must not be lost because the files cannot be stored.
            write_files(result.files, folder)
        return replace(result.reading, folder=str(folder))

    def _submit_with_retries(self, trial: Trial, task: Task) -> TaskResult:
        cause = ""
        for _ in range(_MAX_ATTEMPTS):
            try:
                outcome = self._submit_and_wait(trial, task)
            except Error:
                raise
            except Exception as error:
                self._on_lost_worker(error)
                cause = summary(error)
                task.isolated = task.isolated or self._isolates_retries
                continue
            result: TaskResult | None = result_of(outcome)
            return result or self._submit_with_retries(trial, replace(task, bundle=task.bundle.with_files()))
        return TaskResult(Reading("failed", message=f"its worker was lost {_MAX_ATTEMPTS} times: {cause}"))

    def _submit_and_wait(self, trial: Trial, task: Task) -> bytes:
        if self._is_stopped:
            raise Error("the solve has ended")
        task.isolated = task.isolated or self._is_broken
        if task.isolated or task.bundle.simulator.timeout or isinstance(self._runnables[trial.simulator], Command):
            self._killable.add(trial)
        if self._is_broken:
            return task()
        try:
            future = self._futures[trial] = self._submit(task)
        except BrokenExecutor:
            raise
        except RuntimeError as error:
            raise Error(f"the executor takes no more runs: {error}") from error
        if self._is_stopped:
            self._cancel([future])
        outcome: bytes = future.result()
        return outcome

    def _submit(self, task: Task) -> Any:
        return self._submit_call(task)

    def _submit_call(self, *call: Any) -> Any:
        return self._executor.submit(*call)

    def _cancel(self, futures: list[Any]) -> None:
        for future in futures:
            future.cancel()

    def _on_lost_worker(self, error: BaseException) -> None:
        # One dead process breaks a pool for good. The pool was local, so our own processes can take its place.
        if isinstance(error, BrokenExecutor):
            self._is_broken = True

    def _bundle(self, runnable: Runnable, extra: frozenset[Path]) -> Bundle:
        key = runnable, extra
        with self._bundles_lock:
            if key not in self._bundles:
                bundle = self._bundles[key] = Bundle(runnable, extra)
                deployments[bundle.token] = Deployment(runnable)  # The workers may be threads of this process.
            return self._bundles[key]

    def _stop(self) -> None:
        self._is_stopped = True
        if not self._threads:
            return
        with suppress(OSError):
            self._stop_file.touch()
        try:
            self._cancel(list(self._futures.copy().values()))
            self._join(self._killable.__contains__)
        finally:
            self._stop_file.unlink(missing_ok=True)
