"""Ask and tell, from Python."""

from __future__ import annotations

import math
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral
from pathlib import Path

from sopt.backends.registry import make_method
from sopt.compiler.problem import Problem
from sopt.compiler.simulator import Simulator
from sopt.dsl.errors import Error
from sopt.result import Result
from sopt.runtime.by_hand import Dealer
from sopt.runtime.engine import Engine
from sopt.runtime.estimate import Infeasible
from sopt.runtime.execution import interpret
from sopt.runtime.journal import open_journal
from sopt.runtime.settings import Settings
from sopt.runtime.solving import Solved
from sopt.runtime.trial import Reading, Trial


class Study:
    """A search whose runs the caller makes. It holds its journal only during a call, so there is nothing to close."""

    def __init__(self, problem: Problem, settings: Settings, journal: Path | None) -> None:
        self._problem, self._settings, self._path = problem, settings, journal and journal.absolute()
        self._lock = threading.Lock()
        self._dealer: Dealer | None = None
        self._revision: object = None
        make_method(settings.method, settings.options)  # a wrong name is refused before any file is touched
        for message in problem.warnings:
            warnings.warn(message, stacklevel=3)
        with self._up_to_date():
            pass

    def ask(self) -> Trial | None:
        """The next trial, whether or not earlier ones have been told. `None` when nothing is left."""
        with self._up_to_date() as dealer:
            trials = dealer.deal(1)
            dealer.keep(trials)
        return trials[0] if trials else None

    def tell(self, trial: Trial | int, result: object) -> None:
        """Records what a simulator's function would have returned or raised. A trial's number may stand for it."""
        with self._up_to_date() as dealer:
            ledger = dealer.engine.ledger
            number = self._number_of(trial, dealer.engine)
            ledger.record(number, _reading(self._problem.boxes[ledger.flying[number].sample.box].simulator, result))
            dealer.keep()

    def result(self) -> Result:
        """Of all that has been told so far."""
        with self._up_to_date(write=False) as dealer:
            return Result(Solved.so_far(dealer.engine))

    def __repr__(self) -> str:
        return f"<sopt.Study of {self._problem.name}>"

    @contextmanager
    def _up_to_date(self, write: bool = True) -> Iterator[Dealer]:
        """Starts again from the journal if someone else has written to it, or if the last call failed."""
        with self._lock, open_journal(self._path, write=write) as journal:
            if self._dealer is None or journal.revision() != self._revision:
                record = None if write or not self._dealer else self._dealer.engine.record
                self._dealer = Dealer(Engine(self._problem, self._settings, journal, warnings.warn, record))
            engine = self._dealer.engine
            engine.ledger.journal, flying = journal, len(engine.ledger.flying)
            try:
                yield self._dealer
            except BaseException as error:
                if not isinstance(error, Error) or len(engine.ledger.flying) != flying:
                    self._revision = None if self._path else []
                    engine.start_method()  # a generator that was interrupted cannot go on
                raise
            self._revision = journal.revision()

    def _number_of(self, trial: object, engine: Engine) -> int:
        if not isinstance(trial, Trial | Integral) or isinstance(trial, bool):
            raise Error(f"tell takes a trial that ask gave, not {trial!r}")
        number = trial.number if isinstance(trial, Trial) else int(trial)
        order = engine.ledger.flying.get(number)
        if order is None and any(run.number == number for run in engine.ledger.runs):
            raise Error(f"trial {number} has been told already, and counts once")
        if order is None:
            raise Error(f"trial {number} is not one that this study is waiting for")
        if isinstance(trial, Trial) and (trial.design, trial.seed) != (
            self._problem.values_of(order.design),
            order.seed,
        ):
            raise Error(f"trial {number} is not as this study gave it: it was changed, or comes from another study")
        return number


def _reading(simulator: Simulator, result: object) -> Reading:
    """A run fails only where the caller says so. A slip in the telling would otherwise cost the experiment."""
    if isinstance(result, Exception):
        message = " ".join(str(result).split())
        return Reading("infeasible" if isinstance(result, Infeasible) else "failed", message=message or repr(result))
    if isinstance(result, float) and math.isnan(result):
        return Reading("failed", message="the result is NaN")
    reading = interpret(simulator, result)
    if reading.outcome == "failed" and not reading.message.endswith("' is NaN"):
        raise Error(f"{reading.message}\nNothing was recorded. For a run that failed, tell a NaN or an exception.")
    return reading
