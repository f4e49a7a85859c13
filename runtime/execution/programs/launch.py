"""Runs one program to its end, or to its timeout."""

from __future__ import annotations

import io
import tempfile
import threading
from bisect import bisect
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from subprocess import PIPE, Popen

from sopt.common.decoding import decode
from sopt.runtime.execution.processes import DETACHED, Supervisor, kill_trees

_STDOUT_BYTES = 256 << 20  # A program that prints without end must not take all the memory.
_STDERR_BYTES = 1 << 20
_LINGER_SECONDS = 0.5  # A program's children may go on printing this long after it has ended.


@dataclass(frozen=True)
class ProcessResult:
    """How a program ended, and what it printed."""

    status: int
    timed_out: bool
    stdout: _PipeReader
    stderr: _PipeReader


def launch(
    line: Sequence[str] | str, folder: Path, stdin: bytes, timeout: float | None, supervisor: Supervisor
) -> ProcessResult:
    """Run the program, and kill whatever it leaves running."""
    with tempfile.TemporaryFile() as given:  # Unlike a pipe, a file cannot block if the program never reads it.
        given.write(stdin)
        given.seek(0)
        process = supervisor.start(lambda: Popen(line, cwd=folder, stdin=given, stdout=PIPE, stderr=PIPE, **DETACHED))
    timed_out = threading.Event()

    def expire() -> None:
        timed_out.set()
        kill_trees([process.pid])

    timer = threading.Timer(min(timeout or 0, threading.TIMEOUT_MAX), expire)
    timer.daemon = True
    try:
        stdout, stderr = _PipeReader(process.stdout, _STDOUT_BYTES), _PipeReader(process.stderr, _STDERR_BYTES)
        if timeout is not None:
            timer.start()
        process.wait()
        timer.cancel()
        stdout.join(_LINGER_SECONDS)
    finally:
        timer.cancel()
        supervisor.release(process.pid)
        process.wait()
    for reader in (stdout, stderr):
        reader.wait()
    return ProcessResult(process.returncode, timed_out.is_set() and process.returncode != 0, stdout, stderr)


class _PipeReader(threading.Thread):
    """Empties a pipe as it fills, and keeps the last `kept` bytes."""

    def __init__(self, pipe: object, kept: int) -> None:
        super().__init__(daemon=True)
        assert isinstance(pipe, io.BufferedReader)
        self._pipe, self._kept = pipe, kept
        self._chunks: deque[bytes] = deque()
        self.start()

    def run(self) -> None:
        size = 0
        with self._pipe:
            while chunk := self._pipe.read1(1 << 16):
                self._chunks.append(chunk)
                size += len(chunk)
                while size > self._kept:
                    size -= len(self._chunks.popleft())

    def wait(self) -> None:
        self.join(10 * _LINGER_SECONDS if self._chunks else _LINGER_SECONDS)

    def text(self, last_bytes: int = _STDOUT_BYTES) -> str:
        """Return at least so much of the end. A failed run needs only a little, and decoding all would copy it."""
        chunks = list(self._chunks.copy())
        count = bisect(list(accumulate(map(len, reversed(chunks)))), last_bytes) + 1
        return decode(b"".join(chunks[-count:]))
