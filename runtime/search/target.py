"""The value of the objective at which the user is content."""

from __future__ import annotations

from sopt.common.errors import Error
from sopt.compiler.graph.operations import TOLERANCE
from sopt.compiler.problem import Problem
from sopt.runtime.observations.store import ObservationStore
from sopt.runtime.selection.answer import answer_of


def check_target(problem: Problem, value: float | None) -> None:
    """Refuse a target for a model with several objectives."""
    if value is not None and len(problem.objectives) > 1:
        objective = problem.objective
        example = f"subject to {objective.text} {'<=' if objective.sign > 0 else '>='} {value:g}"
        raise Error(
            f"a target needs one objective, and this model has {len(problem.objectives)}. "
            f"Write the value that you need as a constraint, as in: {example}"
        )


class Target:
    """Says whether a solve has reached its target. Without a `value`, it never has."""

    def __init__(self, store: ObservationStore, value: float | None) -> None:
        self._store = store
        self._loss = None
        if value is not None and len(store.problem.objectives) == 1:
            self._loss = store.problem.objective.sign * value + TOLERANCE * abs(value)

    def accepts(self, loss: float) -> bool:
        return self._loss is not None and loss <= self._loss

    def looks_met(self) -> bool:
        """Whether the best design meets the target by its sample means, which under noise may be luck."""
        best = None if self._loss is None else self._store.best
        return best is not None and best.feasible and self.accepts(best.loss)

    def is_met(self) -> bool:
        """Whether the answer is shown to be feasible, and meets the target."""
        if self._loss is None:
            return False
        answer = answer_of(self._store)
        return bool(answer.feasible and answer.measurement and self.accepts(answer.measurement.loss.mean))
