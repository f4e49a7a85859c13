"""Ending process trees. Run as a script, this file is the guardian: see `Supervisor`."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Protocol, TypeVar

POSIX = sys.platform != "win32"
_starting = threading.Lock()  # one start at a time, so that each may adjust what the new process inherits


class _HasPid(Protocol):
    pid: int


Process = TypeVar("Process", bound=_HasPid)


class Supervisor:
    """Answers for processes that each lead a session of their own.

    Closing it kills them with all that they started. Should this process be killed first, a small guardian
    process sees its input end and does the same.
    """

    def __init__(self) -> None:
        self.closed = False
        self._leaders: set[int] = set()
        self._lock = threading.Lock()
        self._guardian: subprocess.Popen[bytes] | None = None

    def adopt(self, start: Callable[[], Process]) -> Process:
        """Starts a process, once the guardian is there to hear of it."""
        with _starting, self._lock:
            if self.closed:
                raise ChildProcessError("the solve has ended")
            self._guardian = self._guardian or subprocess.Popen(
                [sys.executable, "-P", __file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                bufsize=0,
                start_new_session=True,
            )
            process = start()
            self._tell(process.pid)
            self._leaders.add(process.pid)
            return process

    def release(self, leader: int) -> None:
        """Kills what is left of a tree, and forgets it."""
        kill_trees([leader])
        with self._lock:
            self._leaders.discard(leader)
            self._tell(-leader)

    def close(self) -> None:
        with self._lock:
            self.closed = True
            kill_trees(self._leaders)
            self._leaders.clear()
            if self._guardian:
                with self._guardian as guardian:
                    guardian.kill()
                self._guardian = None

    def _tell(self, news: int) -> None:
        if self._guardian and self._guardian.stdin:
            with suppress(OSError):
                self._guardian.stdin.write(b"%d\n" % news)


def kill_trees(leaders: Iterable[int]) -> None:
    """Kills these processes, the other members of their sessions, and every descendant of any of them."""
    if not (leaders := set(leaders)):
        return
    import psutil

    doomed: dict[int, psutil.Process] = {}
    # Each is stopped before its children are listed, so that none can start another and then orphan it.
    found = {pid for pid in psutil.pids() if pid in leaders or _session_of(pid) in leaders}
    while found:
        children: set[int] = set()
        for pid in found:
            with suppress(psutil.Error):
                process = doomed[pid] = psutil.Process(pid)
                process.suspend()
                children.update(child.pid for child in process.children())
        found = children - doomed.keys()
    for process in doomed.values():
        with suppress(psutil.Error):
            process.kill()
    deadline = time.monotonic() + 2
    for process in doomed.values():
        with suppress(psutil.Error):  # psutil.wait_procs would take the exit status from its owner
            while process.status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline:
                time.sleep(0.002)


def kill_children(younger_than: float = float("inf")) -> None:
    """Kills the trees that this process started in the last so many seconds."""
    asked = time.monotonic()
    import psutil

    # Linux dates a process from a boot time that is only good to the second, and in ticks of 0.01 s.
    now = psutil.boot_time() + time.clock_gettime(time.CLOCK_BOOTTIME) if sys.platform == "linux" else time.time()
    since = now - younger_than - (time.monotonic() - asked) - 0.01
    young = []
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if child.create_time() >= since:
                young.append(child.pid)
    kill_trees(young)


def describe_exit(status: int) -> str:
    if status >= 0:
        return f"exited with status {status}"
    try:
        return f"was killed by {signal.Signals(-status).name} ({signal.strsignal(-status)})"
    except ValueError:
        return f"was killed by signal {-status}"


def describe_timeout(seconds: float | None) -> str:
    return f"timed out: killed at its timeout of {seconds:g} s"


def _session_of(pid: int) -> int | None:
    try:
        return os.getsid(pid) if POSIX and pid else None
    except OSError:
        return None


def _guard() -> None:
    leaders = set()
    for news in map(int, sys.stdin):
        if news > 0:
            leaders.add(news)
        else:
            leaders.discard(-news)
    kill_trees(leaders)


if __name__ == "__main__":
    _guard()
