"""A solve together with its answer."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from sopt.backends.stopping.tolerance import Outlook
from sopt.compiler.arrays import Design
from sopt.compiler.problem import Problem
from sopt.runtime.journal import Journal, SolveRecord
from sopt.runtime.journal.identity import settings_of
from sopt.runtime.observations.runs import Run
from sopt.runtime.observations.tries import Try
from sopt.runtime.search.engine import Ending, Engine
from sopt.runtime.search.given_design import EVALUATED, GivenDesign, engine_of
from sopt.runtime.selection.answer import Answer
from sopt.runtime.selection.comparison import Comparison, compare


@dataclass(frozen=True)
class Solved:
    """All that a result or a report is made from."""

    engine: Engine
    ending: Ending
    answer: Answer

    @staticmethod
    def so_far(engine: Engine) -> Solved:
        engine.is_over()
        return Solved(engine, engine.ending(), engine.answer())

    @property
    def given(self) -> Design | None:
        """The design that the user named, if this is a try and not a search."""
        return self.engine.design if isinstance(self.engine, GivenDesign) else None

    @cached_property
    def comparison(self) -> Comparison | None:
        """The answer against the design that was tried last."""
        measured = self.answer.measurement
        return compare(self.engine.store, measured, self.engine.tries) if measured else None

    @cached_property
    def outlook(self) -> Outlook | None:
        """The chance that a feasible design is better than the answer by more than the tolerance, if the runs tell."""
        engine, measured = self.engine, self.answer.measurement
        if self.ending.stopped_at:
            return Outlook(*self.ending.stopped_at)
        if measured is None or not self.answer.feasible or self.ending.status == EVALUATED:
            return None
        if self.ending.status == "optimal":
            best = measured.loss.mean if len(engine.problem.objectives) == 1 else 1.0
            return Outlook(0.0, engine.stopping.tolerance.of(best))
        return engine.stopping.outlook(measured.design) if engine.problem.simulators else None

    def __reduce__(self) -> tuple[Any, ...]:
        """An engine holds generators, which cannot be pickled. So its runs are, and a new engine takes them in."""
        engine, scheduler, measured = self.engine, self.engine.scheduler, self.answer.measurement
        solves = [engine.record._replace(id=solve) for solve in engine.store.confirming.solves]
        journal = _Excerpt(scheduler.journal.path, list(scheduler.all_runs()), solves)
        return _restore, (
            engine.problem,
            journal,
            engine.record,
            self.ending,
            measured and measured.design,
            engine.tries,
        )


class _Excerpt(Journal):
    """As much of a journal as one engine has read."""

    def __init__(self, path: Path | None, runs: list[Run], solves: list[SolveRecord]) -> None:
        super().__init__(path=path)
        self._runs, self._of_model = runs, solves

    def runs(self) -> list[Run]:
        return self._runs

    def solves_of(self, model: str) -> list[SolveRecord]:
        return self._of_model


def _restore(
    problem: Problem, journal: Journal, record: SolveRecord, ending: Ending, design: Design | None, tries: list[Try]
) -> Solved:
    engine = engine_of(problem, settings_of(record), journal, lambda _: None, record._replace(ending=ending._asdict()))
    engine.status, engine.tries = ending.status, tries
    if design:
        engine.store.samples(design)
    return Solved(engine, ending, engine.answer(keep=design))
