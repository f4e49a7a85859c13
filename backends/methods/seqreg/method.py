"""Sequential regression in moving subregions, after Gijsbers (2002)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from sopt.backends.interface import Batch, Proposal, View
from sopt.backends.methods.options import option
from sopt.backends.methods.seqreg.move_limits import MoveLimits
from sopt.backends.methods.seqreg.search import CyclePlan, SeqregSearch
from sopt.backends.methods.shared.initial_design import starting_design
from sopt.backends.methods.shared.penalty_free import PenaltyFreeView
from sopt.backends.methods.shared.replications import default_replications, replications_option
from sopt.backends.methods.shared.scalarisation import one_objective_at_a_time
from sopt.backends.space import random_design


@dataclass(frozen=True)
class Seqreg:
    """Fits regressions in a subregion that moves and shrinks. For noise, when the model knows the responses' terms."""

    points: int | None = option(
        None, "Points of each cycle's experiment; by default, as the terms and the budget allow.", kind=int, low=1
    )
    replications: int | None = replications_option("each cycle's solution")
    move_limit: int | Mapping[str, float] | None = option(
        None,
        "The first subregion's width in levels; by default 40 % of each range, and 4 at least. "
        "For a continuous or log variable, give a share of its range, by name.",
        kind=int,
        low=1,
        by_variable=True,
    )
    confidence: float | None = option(
        None,
        "Of the intervals that tighten limits and accept designs; by default 0.95, and less with few replications.",
        kind=float,
        low=0.5,
        high=0.9999,
    )
    tighten: str = option(
        "yes",
        "yes: aim inside each limit by the confidence interval of the fit; no: aim at the limit itself.",
        among=("yes", "no"),
    )

    def propose(self, view: View, rng: np.random.Generator) -> Iterator[Proposal]:
        cleaned, length = PenaltyFreeView(view), 2 * (view.space.dimension + 3)
        return cleaned.follow(one_objective_at_a_time(self._search, cleaned, rng, length))

    def _search(self, view: View, rng: np.random.Generator) -> Iterator[Proposal]:
        start, limits = starting_design(view), MoveLimits.first(view.space, self.move_limit)
        if start is None:
            return
        yield Batch([start], common_seeds=1)  # This run shows whether the simulator gives standard errors.
        search = SeqregSearch(view, self._plan(view, limits), rng)
        while start is not None:
            end = yield from search.descend(start, limits)
            if end.outcome.feasible:
                return
            # If the centre has turned out not to work, its experiment may have found a design that does.
            best = None if end.outcome.usable else view.best
            start = best.design if best else random_design(view.space, rng, view.taken)

    def _plan(self, view: View, limits: MoveLimits) -> CyclePlan:
        """Share the runs among the cycles that the search needs, first to move and then to shrink its subregion."""
        problem = view.problem
        cycles = min(14, 8 + limits.halvings)
        runs = view.allowance // (cycles * max(1, sum(simulator.spec.stochastic for simulator in problem.simulators)))
        gives_errors = [np.isfinite(view.data(index).variances).any() for index in problem.used_responses]
        is_replicated = problem.stochastic and not all(gives_errors)
        replications = self.replications or (default_replications(runs, 3, least=3, most=30) if is_replicated else 1)
        confidence = self.confidence or (min(0.95, max(0.7, 1 - 0.75 / replications)) if is_replicated else 0.95)
        return CyclePlan(self.points, runs - replications, replications, confidence, self.tighten == "yes")
