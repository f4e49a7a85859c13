"""Bayesian search with all that the model knows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sopt.backends import tuning
from sopt.backends.interface import Batch, Proposal, View
from sopt.backends.methods.bayes.first_runs import far_design, first_design
from sopt.backends.methods.bayes.parts import Parts
from sopt.backends.methods.options import option
from sopt.compiler.arrays import Design


@dataclass(frozen=True)
class Bayes:
    """Fits a Gaussian process to each response, and runs the design that promises most. The fewest runs."""

    acquisition: str = option(
        "ei", "ei: the expected improvement; pi: the probability of improvement.", among=("ei", "pi")
    )

    def propose(self, view: View, rng: np.random.Generator) -> Iterator[Proposal]:
        seed, state, known, idle = int(rng.integers(2**62)), None, 0, 0
        while idle < 10 * tuning.MOST_IDLE:
            # A proposal needs no run if it shares its inputs with another design, or is rounded to one. Only in the
            # first case is there a new outcome to learn from.
            runs = len(view.dataset), sum(view.pending_runs.values())
            if state == (state := (runs, view.best and view.best.rank)):
                idle += 1 if len(view.outcomes) > known else tuning.MOST_IDLE // 2
            else:
                idle = 0
            known = len(view.outcomes)
            if found := self._next_design(view, np.random.default_rng([seed, *runs, idle]), idle):
                yield Batch([found[0]], wait=False, may_defer=True, proposer=found[1])
            elif view.pending:
                yield Batch([])
            else:
                return

    def _next_design(self, view: View, rng: np.random.Generator, idle: int) -> tuple[Design, str] | None:
        if found := first_design(view, rng) or (idle > tuning.MOST_IDLE and far_design(view, rng)):
            return found
        if not view.dataset.has(view.problem.used_responses) or not view.best:
            return None
        bid = Parts(view, rng, by_size=self.acquisition == "ei").best()
        return (bid.design, bid.part) if bid else None
