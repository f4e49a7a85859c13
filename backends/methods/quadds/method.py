"""quadDS: a splitting search for catalogues, after Nedělková et al. (2018)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sopt.backends.interface import Proposal, View
from sopt.backends.methods.quadds.search import Search
from sopt.backends.options import option
from sopt.backends.penalties import ScreenedView
from sopt.backends.scalarisation import one_objective_at_a_time


@dataclass(frozen=True)
class Quadds:
    """Splits catalogues where a convex underestimator is least. For parts that are picked from tables."""

    variant: str = option(
        "lp",
        "lp: a diagonal underestimator; sdp: a full one; fn: a linear combination of the runs, and the balanced split.",
        among=("lp", "sdp", "fn"),
    )

    def propose(self, view: View, rng: np.random.Generator) -> Iterator[Proposal]:
        screened, length = ScreenedView(view), view.space.dimension + 2
        return screened.follow(one_objective_at_a_time(self._search, screened, rng, length))

    def _search(self, view: View, rng: np.random.Generator) -> Iterator[Proposal]:
        return Search(view, rng, self.variant).run()
