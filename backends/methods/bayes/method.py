"""Bayesian search with all that the model knows. This is the whole algorithm; `tuning.py` has its numbers.

Each run is chosen from the recorded runs, the pending ones and the seed alone, so a break changes nothing. The journal
names the part that chose it, which is given in quotes here.

1. Open. The first design is the model's start, or one near the middle ("start"). While nothing is feasible, the
   dearest design by an explicit cost is tried once ("extreme"). Designs far from all runs follow ("gap"), until two
   have a result, or four under noise.
2. Believe. Fit a Gaussian process to each response (`models/`). Pending runs are taken to come out as predicted.
3. Replay. Fold over the runs (`region.py`) to find the trust region. Its centre is the design of least merit: the loss,
   plus a price for each limit that is missed. Its radius grows after a step that gains, and shrinks after one that
   does not. The fold also counts each part's misses, and the runs in vain since the last gain. With several objectives
   the centre is instead the best of some designs near the front.
4. Bid. Three parts each name a design, and what a run of it is worth (`parts.py`).
   - "local" minimises the predicted loss in the region, within the predicted limits. Of that design and some that keep
     further inside the limits, it bids the one of the greatest expected improvement on the best feasible design.
   - "bold" bids the one of those that gains most in merit, although it may miss a limit. That is worth less.
   - "global" bids the greatest expected improvement anywhere. It doubts the models more with each run in vain.
5. Choose the highest bid, after discounting each by its part's misses. There are two exceptions.
   - If "local" or "bold" wins after two steps in vain, or while one is pending, the step is instead taken on one
     random sample of the beliefs ("sample"). It goes where the slopes are least known.
   - Without noise, the run goes into the largest gap ("gap") if no bid is worth anything, and every fifth time after
     ten runs in vain.
"""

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
        while idle < 10 * tuning.MAX_IDLE:
            # A proposal needs no run if it shares its inputs with another design, or is rounded to one. Only in the
            # first case is there a new outcome to learn from.
            runs = len(view.dataset), sum(view.pending_runs.values())
            if state == (state := (runs, view.best and view.best.rank)):
                idle += 1 if len(view.outcomes) > known else tuning.MAX_IDLE // 2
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
        if found := first_design(view, rng) or (idle > tuning.MAX_IDLE and far_design(view, rng)):
            return found
        if not view.dataset.has(view.problem.used_responses) or not view.best:
            return None
        bid = Parts(view, rng, by_size=self.acquisition == "ei").best()
        return (bid.design, bid.part) if bid else None
