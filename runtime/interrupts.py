"""The one handler of Ctrl-C and SIGTERM. The command imports this file first, so it must stay quick to import."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

INTERRUPTED = 130  # the command's exit status
_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class _Interrupts:
    """Passes each signal on to the handler that raises an exception, at a moment when that loses nothing."""

    def __init__(self) -> None:
        self.has_fired = False
        self._replaced: dict[int, Any] = {}
        self._waiting: list[Callable[[], None]] | None = None
        self._on_raise: Callable[[], None] | None = None

    @contextmanager
    def handled(self, as_command: bool = False) -> Iterator[None]:
        """Handle both signals in this block. A Python program keeps its own choice of what each one does.

        In a command both raise `KeyboardInterrupt`, even in a background job, which starts with SIGINT ignored.
        """
        if self._replaced or not _is_main_thread():
            yield
            return
        for number in _SIGNALS:
            if callable(action := signal.default_int_handler if as_command else signal.getsignal(number)):
                self._replaced[number] = signal.signal(number, partial(self._handle, action))
        try:
            yield
        finally:
            self.restore()

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """A signal that arrives in this block is handled at its end."""
        if not _is_main_thread():
            yield
            return
        waiting = self._waiting = []
        try:
            yield
        finally:
            self._waiting = None
            for handle in waiting:
                handle()

    @contextmanager
    def calling_first(self, action: Callable[[], None]) -> Iterator[None]:
        """Call `action` before a signal's exception reaches this block."""
        outer = self._on_raise
        self._on_raise = action if _is_main_thread() else outer
        try:
            yield
        finally:
            self._on_raise = outer

    def restore(self) -> None:
        while self._replaced:
            signal.signal(*self._replaced.popitem())

    def _handle(self, action: Callable[..., object], *context: Any) -> None:
        if self._waiting is not None:
            self._waiting.append(partial(self._handle, action, *context))
            return
        self.has_fired = True
        try:
            action(*context)
        except BaseException:
            if self._on_raise:
                self._on_raise()
            raise


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


interrupts = _Interrupts()
if os.name == "posix":  # A simulator's forked child must die of SIGTERM, even while it is in compiled code.
    os.register_at_fork(after_in_child=interrupts.restore)
