"""Tells when no design of a noise-free model is left that could be better."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from sopt.backends.data.pareto import non_dominated
from sopt.backends.space import Space
from sopt.compiler.arrays import Designs, Floats, Mask
from sopt.compiler.graph.nodes import LARGEST_EXACT_FLOAT
from sopt.compiler.problem import Problem
from sopt.runtime.observations.sample import Sample
from sopt.runtime.observations.store import ObservationStore

_BLOCK = 10_000  # designs to compare with the front at a time


def has_lost_digits(problem: Problem, losses: Floats) -> bool:
    """Whether a loss is an integer so large that a better one may be the same float."""
    is_wide = [objective.node.is_wide for objective in problem.objectives]
    return any(is_wide) and bool(np.any(np.abs(losses[:, is_wide]) >= LARGEST_EXACT_FLOAT))


class OptimalityCheck:
    """Proves a design optimal, or a front complete: each other design has been run, or its formulas rule it out."""

    def __init__(self, store: ObservationStore) -> None:
        self._store, self._problem = store, store.problem
        self._better: tuple[float, Space] | None = None

    @cached_property
    def _contenders(self) -> _Contenders | None:
        return self._list(self._store.space)

    def exhausted(self, thorough: bool = False) -> bool:
        """Whether every allowed design has been run or is ruled out. `thorough` may cost a solver's call."""
        best, space = self._store.best, self._store.space
        if has_lost_digits(self._problem, self._store.front.losses):
            return False
        has_bound = len(self._problem.objectives) == 1 and self._problem.objective.explicit
        if best and best.feasible and has_bound and not self._contenders:
            if self._better is None or self._better[0] != best.loss:
                self._better = best.loss, space.better_than(self._problem.objective, best.loss)
                self._contenders = self._list(self._better[1])
            if thorough and not self._contenders:
                return self._better[1].proved_empty
        return self._contenders is not None and self._contenders.exhausted()

    def in_doubt(self) -> bool:
        """Whether a failed run, or one that was left out, could have changed the answer."""
        partly_run = [outcome.design for outcome in self._store.outcomes.values() if outcome.partly_run]
        if partly_run and not self._store.rules_out(partly_run).all():  # A result that was told again may undo that.
            return True
        failed = [outcome.design for outcome in self._store.outcomes.values() if outcome.failed]
        return bool(failed) and bool(self._store.front.could_improve(np.array(failed)).any())

    def _list(self, space: Space) -> _Contenders | None:
        return None if space.listed is None else _Contenders(self._store, space.listed)


class _Contenders:
    """The listed designs, best first by the explicit objectives, with a pointer to the first that is still open."""

    def __init__(self, store: ObservationStore, designs: Designs) -> None:
        problem = store.problem
        losses = problem.explicit_losses(designs)
        order = np.lexsort(losses.T[::-1])
        self._store, self._designs, self._losses, self._next = store, designs[order], losses[order], 0
        varying = {index for index, size in enumerate(store.space.sizes) if size > 1}
        one_to_one = all(varying <= set(simulator.direct) for simulator in problem.simulators)
        exact = not any(node.is_wide for simulator in problem.simulators for node in simulator.inputs.nodes)
        self._sharing = _SharedInputs(store, self._designs) if exact and not one_to_one and len(designs) else None

    def exhausted(self) -> bool:
        covered = self._sharing.update() if self._sharing else None
        outcomes, front = self._store.outcomes, self._store.front
        while self._next < len(self._designs):
            is_covered = covered is not None and covered[self._next]
            if is_covered or tuple(self._designs[self._next].tolist()) in outcomes:
                self._next += 1
            elif front.admits(self._losses[self._next]):
                return False
            else:  # What the front rules out stays so, since it only improves until the store's next revision.
                still_open = np.flatnonzero(front.admits(self._losses[self._next : self._next + _BLOCK]))
                self._next += int(still_open[0]) if len(still_open) else _BLOCK
        return True


class _SharedInputs:
    """Where designs give a simulator the same inputs, one run settles them all. The best get an outcome."""

    def __init__(self, store: ObservationStore, designs: Designs) -> None:
        self._store, self._designs, self._read = store, designs, 0
        self._groups: list[tuple[dict[bytes, int], np.ndarray]] = []
        for simulator in store.problem.simulators:
            inputs, group = np.unique(simulator.inputs.tape(designs) + 0.0, axis=0, return_inverse=True)
            self._groups.append(({row.tobytes(): index for index, row in enumerate(inputs)}, group.ravel()))
        self._responses: Floats = np.full((len(designs), len(store.problem.responses)), np.nan)
        self._known = np.zeros((len(self._groups), len(designs)), bool)
        self._infeasible, self._covered = np.zeros((2, len(designs)), bool)
        self._failed: list[Sample] = []  # A retry may yet settle these.

    def update(self) -> Mask:
        """Return which designs the runs so far settle."""
        store, problem = self._store, self._store.problem
        changed = [sample for sample in self._failed if sample.good or sample.infeasible]
        self._failed = [sample for sample in self._failed if sample not in changed]
        changed += store.tried[self._read :]
        self._read = len(store.tried)
        touched = np.zeros(len(self._designs), bool)
        for sample in changed:
            simulator, (by_input, group) = problem.simulators[sample.simulator], self._groups[sample.simulator]
            if not sample.designs:
                continue
            rows = group == by_input.get((simulator.inputs.tape(np.array(sample.designs[:1])) + 0.0).tobytes(), -1)
            touched |= rows
            self._known[sample.simulator, rows] = True
            self._infeasible[rows] |= sample.infeasible
            if sample.usable:
                self._responses[np.ix_(rows, simulator.responses)] = sample.means
            elif not sample.infeasible:
                self._failed.append(sample)
        if changed:
            self._adopt(np.flatnonzero(touched & self._known.all(axis=0) & ~self._infeasible))
            self._covered |= self._known.all(axis=0) | self._infeasible
            if store.screening.applies and store.best and len(rows := np.flatnonzero(touched & ~self._covered)):
                self._covered[rows] = store.screening.rules_out(self._designs[rows], self._responses[rows], store.front)
        return self._covered

    def _adopt(self, rows: np.ndarray) -> None:
        failed = np.isnan(self._responses[rows]).any(axis=1)
        problem, failed_rows, rows = self._store.problem, rows[failed], rows[~failed]
        chosen = failed_rows[:1].tolist()  # The best failed designs keep the doubt.
        has_several = len(problem.objectives) > 1
        if has_several and all(objective.explicit for objective in problem.objectives):
            chosen += failed_rows[non_dominated(problem.explicit_losses(self._designs[failed_rows]))].tolist()
        if len(rows):
            evaluations = problem.evaluate(self._designs[rows], self._responses[rows])
            chosen.append(rows[np.lexsort((evaluations.loss, evaluations.violation))[0]])
            if has_several:
                chosen += rows[evaluations.feasible][non_dominated(evaluations.losses[evaluations.feasible])].tolist()
        for row in chosen:
            self._store.register(tuple(self._designs[row].tolist()))
