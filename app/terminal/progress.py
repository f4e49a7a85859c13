"""What is shown while a solve runs: a bar in a terminal, and elsewhere a line for each improvement."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

from sopt.backends.interface import Choice
from sopt.compiler.problem import Problem
from sopt.runtime.drivers.solving import Watcher
from sopt.runtime.observations.runs import Run
from sopt.runtime.scheduling.history import history_rows
from sopt.runtime.search.engine import Engine
from sopt.terminal.layout import printable
from sopt.terminal.tally import Tally
from sopt.text.outlook import likelihood, progress_text
from sopt.text.wording import show_design

Callback = Callable[[dict[str, Any]], object]


@contextmanager
def watching(
    problem: Problem, show: bool, callback: Callback | None = None, command: bool = False
) -> Iterator[Watcher]:
    """`show` asks for progress on standard error. Warnings go there too for a `command`, else to `warnings`."""
    tally, has_bar = Tally(), show and bool(problem.simulators) and _is_terminal()
    narrator = _Narrator(tally, improvements=not has_bar) if show else None
    watcher = _Watcher(tally, narrator, callback, prints_warnings=show or command)
    for message in problem.warnings:
        watcher.warn(message)
    if has_bar:
        from sopt.terminal.bar import progress_bar
    with progress_bar(tally) if has_bar else nullcontext():
        yield watcher
    if narrator and tally.engine:
        # The last word may have needed no run: a design can share the runs of another.
        watcher.update(tally.engine, None)


class _Watcher:
    def __init__(
        self, tally: Tally, narrator: _Narrator | None, callback: Callback | None, prints_warnings: bool
    ) -> None:
        self._tally, self._narrator, self._callback, self._prints_warnings = tally, narrator, callback, prints_warnings

    def update(self, engine: Engine, run: Run | None) -> None:
        # Shown or not: looking at the best design can settle a tie, and watching must not change a solve.
        self._tally.update(engine, run)
        if self._narrator:
            self._narrator.update(engine, run)
        if run and self._callback:
            self._callback(history_rows(engine.scheduler, [run])[0])

    def warn(self, message: str) -> None:
        if self._prints_warnings:
            _say(f"warning: {message}")
        else:
            warnings.warn(message, stacklevel=2)


class _Narrator:
    """A plain line for each piece of news."""

    def __init__(self, tally: Tally, improvements: bool) -> None:
        self._tally, self._improvements = tally, improvements
        self._choice: Choice | None = None
        self._leader: object = None
        self._told_of_failure = False
        self._outlook: object = None

    def update(self, engine: Engine, run: Run | None) -> None:
        choice, leader, scheduler = engine.stages.choice, self._tally.leader, engine.scheduler
        if choice and choice != self._choice:
            self._choice = choice
            _say(f"auto chose {choice.method}: {choice.reason}")
        if run and run.reading.outcome == "failed" and not self._told_of_failure:
            self._told_of_failure = True
            _say(f"run {scheduler.spent:,}: the first failure: {run.reading.message}")
        if self._improvements and leader and leader.news != self._leader:
            self._leader = leader.news
            when = f"run {scheduler.spent:,}" if len(scheduler.runs) > scheduler.loaded else "from the journal"
            _say(f"{when}: {leader.describe(engine.problem)} at {show_design(engine.problem, leader.outcome.design)}")
        if self._improvements and (outlook := self._tally.outlook):
            news = engine.stopping.stopped_at or likelihood(outlook)
            if news != self._outlook:
                self._outlook = news
                _say(f"run {scheduler.spent:,}: {progress_text(outlook)}")


def _is_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty() and os.environ.get("TERM") not in ("dumb", "unknown")


def _say(line: str) -> None:
    """A log that can no longer be written to is no reason to lose a solve."""
    if sys.stderr is not None:
        with suppress(OSError):
            sys.stderr.write(printable(line) + "\n")
            sys.stderr.flush()
