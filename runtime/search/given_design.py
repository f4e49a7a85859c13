"""Runs one design that the user names, in place of a search."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator

from sopt.backends.space.grid import Grid
from sopt.common.errors import SimulatorError
from sopt.compiler.arrays import Design
from sopt.compiler.graph.tape import Tape
from sopt.compiler.problem import Problem
from sopt.runtime.journal import Journal, SolveRecord
from sopt.runtime.journal.identity import try_of
from sopt.runtime.observations.sample import Job, Sample
from sopt.runtime.observations.trial import Trial
from sopt.runtime.search.engine import Ending, Engine
from sopt.runtime.selection.answer import Answer
from sopt.runtime.selection.comparison import verdict_on
from sopt.runtime.settings import Settings

EVALUATED = "evaluated"


class GivenDesign(Engine):
    """A solve of one design. Its noisy runs have seeds of their own, so they took no part in choosing it."""

    def __init__(
        self, problem: Problem, settings: Settings, journal: Journal, warn: Callable[[str], None], record: SolveRecord
    ) -> None:
        super().__init__(problem, settings, journal, warn, record)
        tried = try_of(record)
        design = tried and self.space.design_of(tried.values)
        assert tried and design
        self._try, self.design = tried, design
        self.tries = [other for other in self.tries if self.space.design_of(other.values) != design]
        self.broken = _broken_constraints(problem, design)
        self._samples = [] if self.broken else self.store.samples(design)
        self.scheduler.run_in_full(design)
        self.scheduler.urgent.clear()  # The runs that other designs lack are not for us to make.
        self._due = deque(self._samples_to_run())
        self.budget.runs = self.scheduler.spent + len(self._due)

    def check_told(self) -> None:
        """Refuse a design for which a simulator that is run by hand has no result."""
        for simulator, sample in zip(self.problem.simulators, self._samples):
            if simulator.spec.name in self._try.by_hand and not sample.runs:
                raise SimulatorError(
                    f"the simulator '{simulator.spec.name}' has no python or command line, and the journal has no "
                    "result of it for this design; record one with `sopt tell` or `study.add`, and try it again"
                )

    def next_trial(self) -> Trial | None:
        if self.is_over():
            return None
        if self.scheduler.urgent:  # a retry
            return self.scheduler.issue(self.scheduler.urgent.popleft())
        if not self._due:
            return None
        sample = self._due.popleft()
        seed = self.store.seeds.fresh() if self.store.problem.simulators[sample.simulator].spec.stochastic else None
        return self.scheduler.issue(Job(self.design, sample, seed, "search"))

    def answer(self, keep: Design | None = None) -> Answer:
        return Answer(None if self.broken else verdict_on(self.store, self._try))

    def ending(self) -> Ending:
        status = self.status or "interrupted"
        return super().ending()._replace(status=status, method="none", reason="", conflict=self.broken)

    def _samples_to_run(self) -> Iterator[Sample]:
        """Yield a simulator's sample for each run that it lacks, one replication after another."""
        lacking = {}
        for simulator, sample in zip(self.store.problem.simulators, self._samples):
            if simulator.spec.name not in self._try.by_hand:
                seeds = {run.seed for run in sample.runs if run.solve == self.scheduler.solve}
                lacking[sample] = self._try.replications - len(seeds) if simulator.spec.stochastic else not sample.good
        for replication in range(max(lacking.values(), default=0)):
            yield from (sample for sample, count in lacking.items() if replication < count)

    def _reason_to_stop(self) -> str | None:
        if any(sample.infeasible for sample in self._samples):
            self._due.clear()
        return None if self._due or self.scheduler.urgent or self.scheduler.pending else EVALUATED


def engine_of(
    problem: Problem, settings: Settings, journal: Journal, warn: Callable[[str], None], record: SolveRecord
) -> Engine:
    """Return the kind of engine that a recorded solve needs. A try whose design is gone is read as a search."""
    tried = try_of(record)
    is_given = tried and Grid(problem.variables, ()).design_of(tried.values)
    return (GivenDesign if is_given else Engine)(problem, settings, journal, warn, record)


def _broken_constraints(problem: Problem, design: Design) -> list[str]:
    constraints = problem.explicit_constraints
    holds = Tape([constraint.holds for constraint in constraints]).exact(design)
    return list(dict.fromkeys(constraint.name for constraint, is_met in zip(constraints, holds) if not is_met))
