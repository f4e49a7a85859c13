"""Makes the runs that an engine asks for."""

from __future__ import annotations

import signal
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sopt.dsl.errors import SimulatorError
from sopt.runtime.engine import Engine
from sopt.runtime.execution import Runner
from sopt.runtime.runs import Run
from sopt.runtime.sources import Sources

_BROKEN_AFTER = 10  # first runs that all fail
_TICK = 0.5  # seconds


def drive(engine: Engine, runner: Runner, sources: Sources, watch: Callable[[Run | None], None]) -> None:
    """Until the engine stops. `watch` gets each run once it is recorded, and `None` in between."""
    ledger = engine.ledger
    failures: dict[str, list[Run]] = defaultdict(list)
    working: set[str] = set()
    while True:
        engine.evidence.workers = max(1, runner.capacity)
        while len(ledger.flying) < engine.evidence.workers and (trial := engine.next_trial()):
            runner.start(trial)
        if not ledger.flying:
            return
        watch(None)
        seconds = engine.seconds_left()
        finished = runner.collect(_TICK if seconds is None else min(seconds, _TICK))
        runs = []
        with _uninterrupted():
            for trial, reading in finished:
                sources.after_run(trial.simulator)
                runs.append(ledger.record(trial.number, reading))
        for run in runs:
            watch(run)
            if run.reading.outcome != "failed":
                working.add(run.simulator)
            else:
                failures[run.simulator].append(run)
            if run.simulator not in working and len(failures[run.simulator]) == _BROKEN_AFTER:
                ledger.journal.void(
                    each.number
                    for each in ledger.runs[ledger.loaded :]
                    if each.simulator == run.simulator and each.reading.outcome == "failed"
                )
                raise SimulatorError(_all_failed(run))
        if ledger.flying and engine.seconds_left() == 0:
            engine.status = engine.status or "time"
            return


def _all_failed(last: Run) -> str:
    reading = last.reading
    return "\n".join(
        filter(
            None,
            [
                f"the first {_BROKEN_AFTER} runs of '{last.simulator}' all failed, and are not charged. The last: {reading.message}",
                reading.output.rstrip(),
                reading.folder and f"Its files are in {reading.folder}",
            ],
        )
    )


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Puts off Ctrl-C and SIGTERM, so that a run that has ended is recorded."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    signals = [each for each in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(each) is not None]
    handlers = [signal.signal(each, lambda number, _: caught.append(number)) for each in signals]
    try:
        yield
    finally:
        for each, handler in zip(signals, handlers):
            signal.signal(each, handler)
        if caught:
            signal.raise_signal(caught[0])
