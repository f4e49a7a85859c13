"""Starts and kills process trees.

Run as a script, this file is the watchdog of a `Supervisor`. So it must import nothing of sopt.
"""

from __future__ import annotations

import math
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, Protocol, TypeVar

WINDOWS = sys.platform == "win32"
# With these options of `Popen`, the terminal's Ctrl-C reaches only us, and we decide what to kill.
DETACHED: dict[str, Any] = {
    "start_new_session": not WINDOWS,
    "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
}
_starting = threading.Lock()  # Processes start one at a time, so that each start may adjust what is inherited.


class _HasPid(Protocol):
    pid: int


Process = TypeVar("Process", bound=_HasPid)


class Supervisor:
    """Makes sure that no process of a run outlives the solve. Each process that it starts must lead a new session.

    `close` kills these processes and all that they have started. If sopt itself is killed first, a small watchdog
    process sees its standard input end, and does the same.
    """

    def __init__(self) -> None:
        self.closed = False
        self._leaders: set[int] = set()
        self._lock = threading.Lock()
        self._watchdog: subprocess.Popen[bytes] | None = None

    def start(self, spawn: Callable[[], Process]) -> Process:
        """Call `spawn` to start a process, and tell the watchdog of it."""
        with _starting, self._lock:
            if self.closed:
                raise ChildProcessError("the solve has ended")
            self._watchdog = self._watchdog or subprocess.Popen(
                [sys.executable, "-P", __file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                bufsize=0,
                **DETACHED,
            )
            process = spawn()
            self._tell(process.pid)
            self._leaders.add(process.pid)
            return process

    def release(self, leader: int) -> None:
        """Kill what is left of a process tree, and forget it."""
        kill_trees([leader])
        with self._lock:
            self._leaders.discard(leader)
            self._tell(-leader)

    def close(self) -> None:
        with self._lock:
            self.closed = True
            kill_trees(self._leaders)
            self._leaders.clear()
            if self._watchdog:
                with self._watchdog as watchdog:
                    watchdog.kill()
                self._watchdog = None

    def _tell(self, message: int) -> None:
        """Send the watchdog a process id to watch, or the negative of one to forget."""
        if self._watchdog and self._watchdog.stdin:
            with suppress(OSError):
                self._watchdog.stdin.write(b"%d\n" % message)


def kill_trees(leaders: Iterable[int]) -> None:
    """Kill these processes, the other members of their sessions, and every descendant of any of them."""
    if not (leaders := set(leaders)):
        return
    import psutil

    victims: list[psutil.Process] = []
    found = [pid for pid in psutil.pids() if pid in leaders or _session_of(pid) in leaders]
    for pid in found:
        with suppress(psutil.Error):
            victims.append(process := psutil.Process(pid))
            process.suspend()  # It must not start another child after its children are listed.
            found += [child.pid for child in process.children() if child.pid not in found]
    for process in victims:
        with suppress(psutil.Error):
            process.kill()
    deadline = time.monotonic() + 2
    for process in victims:
        with suppress(psutil.Error):  # psutil.wait_procs would take the exit status away from its owner.
            while process.status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline:
                time.sleep(0.002)


def kill_children(since: float = -math.inf) -> None:
    """Kill the trees that this process has started since this time of `time.monotonic`."""
    import psutil

    # Linux dates a process from a boot time that is only good to the second, and in ticks of 0.01 s.
    now = psutil.boot_time() + time.clock_gettime(time.CLOCK_BOOTTIME) if sys.platform == "linux" else time.time()
    oldest = now - (time.monotonic() - since) - 0.01
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            kill_trees([child.pid] if child.create_time() >= oldest else [])


def describe_exit(status: int) -> str:
    if status >= 0xC0000000:  # Windows reports a crash by such a code.
        return f"crashed with the Windows status 0x{status:X}"
    if status >= 0:
        return f"exited with status {status}"
    try:
        return f"was killed by {signal.Signals(-status).name} ({signal.strsignal(-status)})"
    except ValueError:
        return f"was killed by signal {-status}"


def describe_timeout(seconds: float | None) -> str:
    return f"timed out: killed at its timeout of {seconds:g} s"


def _session_of(pid: int) -> int | None:
    with suppress(OSError):
        return None if WINDOWS or not pid else os.getsid(pid)
    return None


def _watch() -> None:
    leaders = set()
    for message in map(int, sys.stdin):
        if message > 0:
            leaders.add(message)
        else:
            leaders.discard(-message)
    kill_trees(leaders)


if __name__ == "__main__":
    _watch()
