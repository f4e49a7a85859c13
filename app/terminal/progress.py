"""What is shown while a solve runs."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from sopt.compiler.problem import Problem
from sopt.runtime.engine import Engine
from sopt.runtime.history import judged_rows
from sopt.runtime.runs import Run
from sopt.runtime.solving import Watcher


class _Watcher:
    def __init__(self, show: bool, callback: Callable[[dict[str, Any]], object] | None) -> None:
        self._show, self._callback = show, callback

    def update(self, engine: Engine, run: Run | None) -> None:
        if run and self._callback:
            self._callback(judged_rows(engine.ledger, [run])[0])

    def warn(self, message: str) -> None:
        if self._show:
            print(f"warning: {message}", file=sys.stderr)
        else:
            warnings.warn(message, stacklevel=2)


@contextmanager
def watching(
    problem: Problem, show: bool, callback: Callable[[dict[str, Any]], object] | None = None, command: bool = False
) -> Iterator[Watcher]:
    """`show` asks for progress on standard error. Warnings go there too for a `command`, else to `warnings`."""
    watcher = _Watcher(show or command, callback)
    for message in problem.warnings:
        watcher.warn(message)
    yield watcher
