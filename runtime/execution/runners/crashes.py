"""Notices that a function took the last command down with it, as a crash in compiled code does."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from sopt.common.errors import SimulatorError
from sopt.runtime.execution.python.function import Function


class CrashNote(ExitStack):
    """A file beside the journal, with a line for each command that died in a call. A clean end removes it."""

    def __init__(self, journal: Path | None) -> None:
        super().__init__()
        self._path = journal and Path(f"{journal.resolve()}.running")
        self._deaths = self._path.read_bytes().splitlines() if self._path and self._path.exists() else []
        self._file: int | None = None
        self._warned: set[Function] = set()
        if self._path:
            self.callback(self._path.unlink, missing_ok=True)

    def calls_for_a_process(self, function: Function, warn: Callable[[str], None]) -> bool:
        """A bound function may rely on sharing our memory, and the death may have been a kill. So it has two tries."""
        name = function.simulator.name
        if self._deaths.count(name.encode()) > bool(function.bound):
            with suppress(SimulatorError):
                function.pickled()
                if function not in self._warned:
                    self._warned.add(function)
                    warn(f"the last command died in a run of '{name}', so this one gives that function its own process")
                return True
        return False

    @contextmanager
    def during(self, function: Function) -> Iterator[None]:
        """The function's line stands in the file only while this block runs."""
        if self._path is None:
            yield
            return
        if self._file is None:
            self._file = os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
            self.callback(os.close, self._file)
        size = os.fstat(self._file).st_size
        with suppress(OSError):  # The journal will report a full disk.
            os.write(self._file, f"{function.simulator.name}\n".encode())
        try:
            yield
        finally:
            os.ftruncate(self._file, size)
