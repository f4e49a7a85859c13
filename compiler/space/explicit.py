"""Questions that the explicit parts answer without a run: why no design is allowed, and which is best."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from sopt.compiler.arrays import Design, Designs, as_tuples
from sopt.compiler.problem import Problem
from sopt.compiler.space import milp
from sopt.compiler.space.linear import separable
from sopt.compiler.space.listing import TooMany
from sopt.compiler.space.search import minimise
from sopt.compiler.space.space import Space

_MOST_ENUMERATED = 4_000_000
_MOST_PROOFS = 60


def conflict(space: Space) -> list[str]:
    """Of a space that is proved empty, the names of constraints that cannot hold together: as few as can be found."""
    needed = list(space.constraints)
    block, proofs = max(1, len(needed) // 2), 0
    while block:
        position = 0
        while position < len(needed) and proofs < _MOST_PROOFS:
            rest, proofs = needed[:position] + needed[position + block :], proofs + 1
            if rest and Space(space.variables, rest).proved_empty:
                needed = rest
            else:
                position += block
        block //= 2
    return list(dict.fromkeys(constraint.name for constraint in needed))


def best_design(problem: Problem, space: Space, rng: np.random.Generator, seconds: float) -> milp.Solution:
    """The best allowed design under an explicit objective: proved where the space is small or the model separable."""
    if space.listed is not None:
        return milp.Solution(_best_of(problem, [space.listed]), proved=True)
    starts = [space.start] if space.start else []
    if loss := separable([(problem.objective.sign, problem.objective.node)], space.sizes):
        # Constraints that are not separable are left out, so its answer stands only if it meets them too.
        relaxed = milp.solve(space.sizes, space.rows, loss, seconds)
        if relaxed.design is not None and space.allows(relaxed.design):
            if relaxed.proved:
                return relaxed
            starts.append(relaxed.design)
    with suppress(TooMany):
        return milp.Solution(_best_of(problem, space.blocks(_MOST_ENUMERATED)), proved=True)
    found = minimise(space, problem.explicit_loss, rng, starts=starts, samples=20_000, climbers=24, steps=400)
    best = _best_of(problem, [np.array([design]) for design in (*starts, found) if design])
    if best is None:
        return milp.Solution(None, proved=False)
    better = space.better_than(problem.objective, problem.exact_loss(best), _MOST_ENUMERATED).listed
    return milp.Solution(best if better is None else _best_of(problem, [np.array([best]), better]), better is not None)


def _best_of(problem: Problem, blocks: Iterable[Designs]) -> Design | None:
    contenders: list[Design] = []
    for block in filter(len, blocks):
        losses = problem.explicit_loss(block)
        ties = block[losses == losses.min()]
        contenders += as_tuples(ties if problem.objective.node.is_wide else ties[:1])  # floats may tie unequal integers
    return min(contenders, key=problem.exact_loss, default=None)
