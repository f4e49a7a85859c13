"""Solves a multiple-choice knapsack problem with several limits, nearly, in a few milliseconds.

It is a MILP, but its coefficients are only predictions, and a MILP solver would take ten times as long. The linear
relaxation gives each item a reduced cost, and a beam search tries the items in the order of those costs.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from sopt.compiler.arrays import Floats, Ints

_BEAM = 200
_MAX_ITEMS_TRIED = 150
_HARD = 1e3  # the cost of exceeding a hard limit by one unit, in units of the cost of a soft one
_GUIDANCE = 0.05  # the weight of a choice's true cost, beside its reduced cost, in its place in the beam


class Knapsack(NamedTuple):
    """Choose one item of each group for the least cost, with `weights @ chosen <= capacities`.

    The first `soft` limits may be exceeded, at `excess_cost` times the largest excess.
    """

    groups: Ints  # of each item, numbered from 0 and in order
    costs: Floats
    weights: Floats
    capacities: Floats
    soft: int
    excess_cost: float

    def total_costs(self, costs: Floats, excesses: Floats) -> Floats:
        """Return the costs of choices, with the price of their excesses, which have a column for each choice."""
        soft, hard = excesses[: self.soft].max(axis=0, initial=0), excesses[self.soft :].max(axis=0, initial=0)
        return np.asarray(costs + self.excess_cost * (soft + _HARD * hard))


def solve_knapsack(problem: Knapsack, accepts: Callable[[Ints], bool]) -> Ints | None:
    """Return the item of each group in the best choice that it finds and that `accepts` agrees to."""
    groups, prices = problem.groups, _prices(problem)
    reduced = problem.costs + prices @ problem.weights
    order = np.lexsort((reduced, groups))
    first = order[np.flatnonzero(np.diff(groups[order], prepend=-1))]  # the cheapest item of each group
    bound = reduced[first].sum() - prices @ problem.capacities  # No choice costs less than this and its reduced costs.
    reduced = reduced - reduced[first][groups]

    # A state is a column that holds a choice's reduced cost, its cost and its excesses.
    effects = np.vstack([reduced, problem.costs, problem.weights])
    states = effects[:, first].sum(axis=1, keepdims=True) - np.r_[0, 0, problem.capacities][:, None]
    effects = effects - effects[:, first[groups]]
    choices, totals = first[None], problem.total_costs(states[1], states[2:])
    best, least = (first, totals[0]) if accepts(first) else (None, np.inf)
    for item in np.delete(np.arange(len(groups)), first)[np.argsort(np.delete(reduced, first))[:_MAX_ITEMS_TRIED]]:
        if bound + reduced[item] >= least:
            break
        parents = np.flatnonzero(choices[:, groups[item]] == first[groups[item]])
        children, chosen = states[:, parents] + effects[:, item, None], choices[parents]
        chosen[:, groups[item]] = item
        costs = problem.total_costs(children[1], children[2:])
        for row in sorted(np.flatnonzero(costs < least), key=costs.__getitem__):
            if accepts(chosen[row]):
                best, least = chosen[row], costs[row]
                break
        states, choices = np.concatenate([states, children], axis=1), np.concatenate([choices, chosen])
        totals = np.concatenate([totals, costs])
        if len(totals) > _BEAM:
            kept = np.argpartition(states[0] + _GUIDANCE * totals, _BEAM)[:_BEAM]
            states, choices, totals = states[:, kept], choices[kept], totals[kept]
    return best


def _prices(problem: Knapsack) -> Floats:
    """Return the price of each limit in the linear relaxation: its Lagrange multiplier."""
    is_soft = np.arange(len(problem.capacities)) < problem.soft
    in_group = problem.groups == np.arange(problem.groups[-1] + 1)[:, None]
    relaxed = linprog(
        np.r_[problem.costs, problem.excess_cost, problem.excess_cost * _HARD],
        A_ub=np.column_stack([problem.weights, -1.0 * is_soft, -1.0 * ~is_soft]),
        b_ub=problem.capacities,
        A_eq=np.pad(1.0 * in_group, ((0, 0), (0, 2))),
        b_eq=np.ones(len(in_group)),
        options={"presolve": False},
    )
    return np.asarray(-relaxed.ineqlin.marginals) if relaxed.success else np.zeros(len(is_soft))
