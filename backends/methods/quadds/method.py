"""quadDS: a splitting search for catalogues, after Nedělková et al. (2018)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sopt.backends.interface import Proposal, View
from sopt.backends.methods.options import option
from sopt.backends.methods.quadds.search import QuaddsSearch
from sopt.backends.methods.shared.penalty_free import PenaltyFreeView
from sopt.backends.methods.shared.scalarisation import one_objective_at_a_time


@dataclass(frozen=True)
class Quadds:
    """Splits catalogues where a convex underestimator is least. For parts that are picked from tables."""

    variant: str = option(
        "lp",
        "lp: a diagonal underestimator; sdp: a full one; fn: a linear combination of the runs, and the balanced split.",
        among=("lp", "sdp", "fn"),
    )

    def propose(self, view: View, rng: np.random.Generator) -> Iterator[Proposal]:
        cleaned, length = PenaltyFreeView(view), view.space.dimension + 2
        return cleaned.follow(one_objective_at_a_time(self._search, cleaned, rng, length))

    def _search(self, view: View, rng: np.random.Generator) -> Iterator[Proposal]:
        return QuaddsSearch(view, rng, self.variant).run()
