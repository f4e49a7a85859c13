"""Compares outcomes: which is better, which are the best so far, and which designs could still win."""

from __future__ import annotations

from collections.abc import Iterable
from operator import attrgetter

import numpy as np

from sopt.backends.data.outcome import Outcome
from sopt.backends.data.pareto import compromise_of, dominated_by, front_order, non_dominated, pareto_ranks
from sopt.compiler.arrays import Designs, Floats, Mask
from sopt.compiler.graph.operations import TOLERANCE
from sopt.compiler.problem import Problem


class Front:
    """The feasible outcomes that no other dominates, in the order of the first objective.

    With one objective the front has one member, the incumbent. While no outcome is feasible, its one member is the
    nearest miss.
    """

    def __init__(self, problem: Problem, outcomes: Iterable[Outcome | None] = ()) -> None:
        self._problem, self._has_several = problem, len(problem.objectives) > 1
        self.members: list[Outcome] = []
        self.extend(outcome for outcome in outcomes if outcome)

    @staticmethod
    def is_better(outcome: Outcome, other: Outcome) -> bool:
        """Whether the outcome misses the constraints by less than the other, or else dominates it."""
        if len(outcome.losses) == 1 or outcome.violation != other.violation:
            return outcome.rank < other.rank
        return outcome.usable and bool(dominated_by(np.array([outcome.losses]), np.array(other.losses)))

    def extend(self, outcomes: Iterable[Outcome]) -> None:
        """Add outcomes, and keep only the best. In a tie the earlier one stays; with several objectives, both do."""
        usable = [outcome for outcome in (*self.members, *outcomes) if outcome.usable]
        usable = [outcome for outcome in usable if outcome.feasible or outcome.violation]  # The others cannot win.
        latest = {outcome.design: outcome for outcome in usable} if self._has_several else {}
        if feasible := [outcome for outcome in latest.values() if outcome.feasible]:
            losses = np.array([outcome.losses for outcome in feasible])
            rows = np.flatnonzero(non_dominated(losses))
            self.members = [feasible[row] for row in rows[front_order(losses[rows])]]
        else:
            self.members = [min(usable, key=attrgetter("rank"))] if usable else []

    @property
    def best(self) -> Outcome | None:
        """The member with the best first objective. It is infeasible if no outcome is feasible."""
        return self.members[0] if self.members else None

    @property
    def compromise(self) -> Outcome | None:
        """The member that is nearest to the ideal point."""
        return self.members[compromise_of(self.losses)] if len(self.members) > 1 else self.best

    @property
    def losses(self) -> Floats:
        """The losses of the feasible members, with a row for each."""
        rows = [member.losses for member in self.members if member.feasible]
        return np.array(rows, np.float64).reshape(len(rows), len(self._problem.objectives))

    @property
    def threshold(self) -> float | None:
        """The best first loss of a feasible design; `None` while no member is feasible."""
        return self.best.loss if self.best and self.best.feasible else None

    def could_improve(self, designs: Designs) -> Mask:
        """Return which designs could join the front. Only explicit objectives rule a design out without a run."""
        if self.threshold is None or not all(objective.explicit for objective in self._problem.objectives):
            return np.ones(len(designs), bool)
        return self.admits(self._problem.explicit_losses(designs))

    def admits(self, losses: Floats) -> Mask:
        """Return which of these losses, if feasible, would join the front. The last axis is the objectives."""
        return ~dominated_by(self.losses, losses) if self._has_several else self.is_improved_by(losses[..., 0])

    def is_improved_by(self, losses: Floats) -> Mask:
        """Return which of these first losses, if feasible, would beat `threshold` by more than rounding."""
        if self.threshold is None:
            return np.ones(losses.shape, bool)
        return losses < (self.threshold if self._problem.objective.node.is_whole else strictly_below(self.threshold))


def by_rank(outcomes: Iterable[Outcome]) -> list[Outcome]:
    """Return the usable outcomes, best first. With several objectives, the feasible ones come front by front."""
    ordered = sorted((outcome for outcome in outcomes if outcome.usable), key=attrgetter("rank"))
    feasible = [outcome for outcome in ordered if not outcome.violation]
    if feasible and len(feasible[0].losses) > 1:
        ranks = pareto_ranks(np.array([outcome.losses for outcome in feasible]))
        ordered[: len(feasible)] = [feasible[row] for row in np.argsort(ranks, kind="stable")]
    return ordered


def strictly_below(loss: float) -> float:
    """Return the value below which a loss is smaller than this one by more than rounding."""
    return loss - TOLERANCE * abs(loss)
