"""Calls functions in another process, so that a run can hang or crash without harm to the others."""

from __future__ import annotations

import faulthandler
import multiprocessing
import os
import pickle
import signal
import sys
import time
from collections.abc import Collection
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

import cloudpickle
from loky import cpu_count
from loky.backend import get_context

from sopt.runtime.execution.errors import OUTPUT_KEPT, cannot_start
from sopt.runtime.execution.processes import WINDOWS, Supervisor, describe_exit, describe_timeout, kill_children
from sopt.runtime.execution.python.function import Function
from sopt.runtime.execution.python.pickling import outcome_of, result_of
from sopt.runtime.observations.trial import Reading

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
_SAFE_PATH = "PYTHONSAFEPATH"


class Worker:
    """One loky process, used by one thread at a time. In a pool, one crash would lose every pending run."""

    def __init__(self, supervisor: Supervisor, workers: int = 1) -> None:
        context = get_context("loky")
        self._supervisor = supervisor
        self._loaded: set[str] = set()
        self._connection, far_end = context.Pipe()
        self._crash_report, crash_end = context.Pipe(duplex=False)
        share = str(max(1, usable_cores() // workers))
        limits = {name: share for name in _THREAD_LIMITS if workers > 1 and name not in os.environ}
        with far_end, crash_end:
            self._process = supervisor.start(lambda: _start(limits, far_end, crash_end))

    @property
    def alive(self) -> bool:
        return not self._connection.closed and self._process.is_alive()

    def run(self, function: Function, arguments: dict[str, Any]) -> Reading:
        name, timeout = function.simulator.name, function.simulator.timeout
        key = f"{name} {hash(function.simulator.outputs)}"  # Scenarios may differ in what they return.
        started = time.perf_counter()
        try:
            if key not in self._loaded:  # The import comes first, since it must not count towards the timeout.
                self._request((key, function), None)
                self._loaded.add(key)
                started = time.perf_counter()
            reading: Reading = self._request((key, arguments), timeout)
        except TimeoutError:
            self.close()
            return Reading("failed", message=describe_timeout(timeout), seconds=time.perf_counter() - started)
        except (EOFError, OSError):
            self._process.join(1)
            report = self._read_crash_report()
            self.close()
            status, seconds = self._process.exitcode, time.perf_counter() - started
            message = f"the function's process {describe_exit(status or 0)}"
            if key not in self._loaded:
                raise cannot_start(name, f"{message} while loading it\n{report}".strip()) from None
            return Reading("failed", message=message, output=report, exit_status=status, seconds=seconds)
        return reading

    def request_exit(self) -> None:
        with suppress(OSError):
            self._connection.send_bytes(b"")

    def close(self) -> None:
        if self._connection.closed:
            return
        self._supervisor.release(self._process.pid)
        self._process.join()
        self._connection.close()
        self._crash_report.close()

    def _request(self, request: object, timeout: float | None) -> Any:
        self._connection.send_bytes(cloudpickle.dumps(request))
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        # A dead worker's child can hold the pipe open, so we must also ask whether the worker is alive.
        while not self._connection.poll(max(0, min(0.5, deadline - time.monotonic()))):
            if not self._process.is_alive():
                raise EOFError
            if time.monotonic() >= deadline:
                raise TimeoutError
        return result_of(self._connection.recv_bytes())

    def _read_crash_report(self) -> str:
        if WINDOWS or not self._crash_report.poll():
            return ""
        return os.read(self._crash_report.fileno(), OUTPUT_KEPT).decode(errors="replace")


def usable_cores() -> int:
    """Return the number of cores that this process may use. A container or a SLURM job may have only a few."""
    granted = os.environ.get("SLURM_CPUS_PER_TASK", "")
    cores: int = cpu_count()
    return min(cores, int(granted)) if granted.isdecimal() else cores


def shut_down(idle: Collection[Worker]) -> None:
    """Give idle workers a moment to end by themselves, which flushes the files that a simulator keeps open."""
    for worker in idle:
        worker.request_exit()
    deadline = time.monotonic() + 2
    while time.monotonic() < deadline and any(worker.alive for worker in idle):
        time.sleep(0.005)


def _start(environment: dict[str, str], *pipes: Any) -> Any:
    safe_path = os.getenv(_SAFE_PATH)
    process = get_context("loky").Process(target=_serve, args=(*pipes, safe_path), env=environment, daemon=True)
    with ExitStack() as undo:
        # Python forbids a daemon, such as a Dask worker, to have children that could be orphaned. Ours cannot be.
        current = multiprocessing.current_process()
        undo.callback(setattr, current, "daemon", current.daemon)
        current.daemon = False
        # Otherwise a `queue.py` in the working directory would replace the standard module as loky's processes start.
        undo.callback(_set_safe_path, safe_path)
        _set_safe_path("1")
        if not WINDOWS:  # The child inherits the mask, so Ctrl-C cannot reach it before it has its own session.
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        process.start()
    return process


def _set_safe_path(value: str | None) -> None:
    if value is None:
        os.environ.pop(_SAFE_PATH, None)
    else:
        os.environ[_SAFE_PATH] = value


def _serve(connection: Any, crash_report: Any, safe_path: str | None) -> None:
    """Serve requests in the worker. Each names a simulator, and brings either its function or a run's arguments."""
    _set_safe_path(safe_path)
    multiprocessing.current_process().daemon = False  # A simulator may have a pool of its own.
    if WINDOWS:  # Ctrl-C reaches every process of the console, and must not look like a crash of the run.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    else:
        os.setsid()
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
        faulthandler.enable(crash_report.fileno(), all_threads=False)
    functions: dict[str, Function] = {}
    with suppress(EOFError, OSError):
        while request := connection.recv_bytes():
            connection.send_bytes(outcome_of(partial(_reply_to, request, functions)))
    kill_children()


def _reply_to(request: bytes, functions: dict[str, Function]) -> Reading | None:
    try:
        name, content = pickle.loads(request)
        if not isinstance(content, Function):
            return functions[name].run(content)
        content.load()
        functions[name] = content
        return None
    finally:
        for stream in (sys.stdout, sys.stderr):
            with suppress(Exception):
                stream.flush()
