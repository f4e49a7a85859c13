"""Lets a method for one objective search several, by the ε-constraint method.

Each subproblem optimises one objective, and limits the others. All subproblems read the same runs.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import count
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from sopt.backends.data.front import Front
from sopt.backends.data.intervals import Interval
from sopt.backends.data.outcome import Outcome
from sopt.backends.data.pareto import Scaling
from sopt.backends.interface import Proposal, Step, View
from sopt.backends.methods.shared.forwarding import ForwardingView
from sopt.backends.space.regions import distance_to_nearest
from sopt.compiler.arrays import Design, Floats
from sopt.compiler.declarations import Constraint, Objective
from sopt.compiler.graph.conditions import margin_of
from sopt.compiler.graph.factory import Factory
from sopt.compiler.graph.operations import TOLERANCE
from sopt.compiler.problem import Problem

Propose = Callable[[View, np.random.Generator], Iterator[Proposal]]

# A round has one subproblem for each objective. An end of the front is searched again after some rounds: after few if
# it gained a clear share of the front's range.
_CLEAR_GAIN, _FEW_ROUNDS, _MANY_ROUNDS = 0.05, 2, 6
_LENGTH_PER_DESIGN = 0.05  # Subproblems get longer as designs add up, so that the later ones can converge.
_CANDIDATE_LIMITS = 200


class Limit(NamedTuple):
    """The largest loss that a subproblem allows in one of the other objectives."""

    objective: int
    loss: float
    scale: float  # the front's range in that objective

    def margin(self, outcome: Outcome) -> float:
        return (self.loss + TOLERANCE * abs(self.loss) - outcome.losses[self.objective]) / self.scale


def one_objective_at_a_time(search: Propose, view: View, rng: np.random.Generator, length: int) -> Iterator[Proposal]:
    """Yield the proposals of a search that knows only one objective.

    With several objectives, the search starts anew on each subproblem, and may try at least `length` new designs.
    """
    objectives = view.problem.objectives
    if len(objectives) == 1:
        yield from search(view, rng)
        return
    idle = 0  # subproblems in a row that tried nothing new
    for number, (objective, limits) in enumerate(_subproblems(view, rng), 1):
        scalar, before = ScalarView(view, objective, limits), _count_taken(view)
        stated = ", ".join(constraint.text for constraint in scalar.added_constraints) or None
        yield Step("subproblems", {"subproblem": number, "objective": objectives[objective].name, "limits": stated})
        until = before + max(length, view.workers, _LENGTH_PER_DESIGN * before)
        for proposal in search(scalar, rng):
            if isinstance(proposal, Step):
                proposal = Step(proposal.table, {"subproblem": number, **proposal.row})
            yield proposal
            # Until a design is feasible, all subproblems are the same, and a new start would only lose ground.
            if _count_taken(view) >= until and view.front.threshold is not None:
                break
        idle = idle + 1 if _count_taken(view) == before else 0
        if idle >= _MANY_ROUNDS * len(objectives):
            return


def _count_taken(view: View) -> int:
    return len(view.outcomes) + len(view.pending)


def _subproblems(view: View, rng: np.random.Generator) -> Iterator[tuple[int, list[Limit]]]:
    """Yield each objective in turn: without limits for an end of the front, or with limits that aim at a gap."""
    objectives = range(len(view.problem.objectives))
    aims: list[list[Floats]] = [[] for _ in objectives]
    next_end = [0 for _ in objectives]  # the round
    for round_number in count():
        for objective in objectives:
            front = view.front.losses
            if len(front) < 2 or round_number >= next_end[objective]:
                yield objective, []
                now = view.front.losses[:, objective]
                before = front[:, objective].min(initial=np.inf)
                has_gained = len(now) and before - now.min() > _CLEAR_GAIN * np.ptp(now)
                next_end[objective] = round_number + (_FEW_ROUNDS if has_gained else _MANY_ROUNDS)
            else:
                others, scaling = [other for other in objectives if other != objective], Scaling.of(front)
                aim = _widest_gap(front[:, others], aims[objective], scaling.ranges[others], rng)
                aims[objective].append(aim)
                yield objective, list(map(Limit, others, aim.tolist(), scaling.ranges[others].tolist()))


def _widest_gap(front: Floats, earlier_aims: list[Floats], ranges: Floats, rng: np.random.Generator) -> Floats:
    """Return losses between some members that are far from all members. A gap that was searched counts as filled."""
    corners = front[rng.integers(len(front), size=(_CANDIDATE_LIMITS, len(ranges) + 1))]
    candidates = np.einsum("ij,ijk->ik", rng.dirichlet(np.ones(len(ranges) + 1), _CANDIDATE_LIMITS), corners)
    distances = distance_to_nearest(candidates / ranges, np.vstack([front, *earlier_aims]) / ranges)
    return np.asarray(candidates[distances.argmax()])


class ScalarView(ForwardingView):
    """The view of one subproblem. Its problem has one objective, and a constraint for each limit."""

    def __init__(self, view: View, objective: int, limits: list[Limit]) -> None:
        super().__init__(view)
        self._objective, self._limits, whole = objective, limits, view.problem
        self.added_constraints = [_as_constraint(limit, whole.objectives[limit.objective]) for limit in limits]
        self._problem = replace(
            whole,
            objectives=(whole.objectives[objective],),
            response_constraints=(*whole.response_constraints, *self.added_constraints),
        )
        self._outcomes = _ScalarOutcomes(view, self._scalar)

    @property
    def problem(self) -> Problem:
        return self._problem

    @property
    def allowance(self) -> int:
        return max(1, self._view.allowance // len(self._view.problem.objectives))

    @property
    def outcomes(self) -> Mapping[Design, Outcome]:
        return self._outcomes

    @property
    def best(self) -> Outcome | None:
        """The best member of the whole front, since no other feasible design can be better."""
        members = (self._outcomes.of(member) for member in self._view.front.members)
        return min(members, key=attrgetter("rank"), default=None)

    @property
    def front(self) -> Front:
        return Front(self.problem, [self.best])

    def paired(self, design: Design, common_seeds: int) -> Outcome:
        return self._scalar(self._view.paired(design, common_seeds))

    def margins(self, design: Design, common_seeds: int) -> list[Interval]:
        """The limits only steer the search, so their margins count as exact."""
        outcome = self._view.paired(design, common_seeds)
        exact = (Interval(limit.margin(outcome), 0.0, 0) for limit in self._limits)
        return [*self._view.margins(design, common_seeds), *exact]

    def difference(self, design: Design, other: Design, common_seeds: int, objective: int = 0) -> Interval:
        return self._view.difference(design, other, common_seeds, self._objective)

    def _scalar(self, outcome: Outcome) -> Outcome:
        excess = sum(max(0.0, -limit.margin(outcome)) for limit in self._limits)
        return outcome._replace(violation=outcome.violation + excess, losses=(outcome.losses[self._objective],))


class _ScalarOutcomes(Mapping[Design, Outcome]):
    """A view's outcomes, as a subproblem judges them. Each is converted when it is first read."""

    def __init__(self, view: View, convert: Callable[[Outcome], Outcome]) -> None:
        self._view, self._convert = view, convert
        self._converted: dict[Design, tuple[Outcome, Outcome]] = {}

    def of(self, outcome: Outcome) -> Outcome:
        pair = self._converted.get(outcome.design)
        if pair is None or pair[0] is not outcome:
            pair = self._converted[outcome.design] = outcome, self._convert(outcome)
        return pair[1]

    def __getitem__(self, design: Design) -> Outcome:
        return self.of(self._view.outcomes[design])

    def __iter__(self) -> Iterator[Design]:
        return iter(self._view.outcomes)

    def __len__(self) -> int:
        return len(self._view.outcomes)


def _as_constraint(limit: Limit, objective: Objective) -> Constraint:
    make, value = Factory(first_serial=objective.node.serial + 1), objective.sign * limit.loss
    relation = "<=" if objective.sign > 0 else ">="
    holds = make.compare(relation, objective.node, make.constant(value))
    text = f"{objective.name} {relation} {value:.4g}"
    return Constraint(objective.name, text, holds, margin_of(holds, make), limit.scale, implied=True)
