"""Bayesian search with all that the model knows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from sopt.backends.methods.bayes.acquisition import Formulas
from sopt.backends.methods.bayes.attention import Attention, Focus
from sopt.backends.methods.bayes.hazard import Hazard
from sopt.backends.methods.bayes.opening import opening_design, opening_size
from sopt.backends.methods.bayes.prospects import Prospects
from sopt.backends.options import option
from sopt.backends.seam import Batch, Data, Proposal, View
from sopt.backends.surrogate.surrogate import Surrogate, most_telling
from sopt.compiler.arrays import Design

_MOST_IDLE = 30  # proposals in a row without a run or a gain, before it scatters; ten times as many end it
_THOROUGH_STEPS, _QUICK_STEPS = 8, 2  # of a fit


@dataclass(frozen=True)
class Bayes:
    """Fits a Gaussian process to each response, and runs the design that promises most. The fewest runs."""

    acquisition: str = option(
        "ei", "ei: the expected improvement; pi: the probability of improvement.", among=("ei", "pi")
    )

    def propose(self, view: View, rng: np.random.Generator) -> Iterator[Proposal]:
        search = _Search(view, rng, by_size=self.acquisition == "ei")
        while search.idle < 10 * _MOST_IDLE:
            if design := search.next_design():
                yield Batch([design], wait=False)
            elif view.pending:
                yield Batch([])
            else:
                return


class _Search:
    def __init__(self, view: View, rng: np.random.Generator, by_size: bool) -> None:
        self._view, self._rng = view, rng
        self._attention, self._hazard = Attention(view), Hazard(view)
        self._prospects = Prospects(view, rng, Formulas.of(view.problem), self._hazard, by_size)
        self._surrogate = cache(lambda scope: Surrogate(view))
        self._fitted_runs = self._next_thorough_fit = 0
        self._state: object = None
        self.idle = 0  # where designs share their inputs, a proposal may need no run

    def next_design(self) -> Design | None:
        view, best = self._view, self._view.best
        data = {index: view.data(index) for index in view.problem.judged_responses}
        self._note_idleness(data)
        can_fit = all(len(rows.means) > (not view.noisy) for rows in data.values())
        if not best or not can_fit:
            return opening_design(view, self._rng)
        is_opening = self.idle > _MOST_IDLE or len(view.outcomes) + len(view.pending) < opening_size(view)
        if is_opening and (design := opening_design(view, self._rng)):
            return design

        self._hazard.update()
        scope, rival = self._attention.choose()
        if scope != "everywhere":
            focus, surrogate = Focus.around(rival, data, view.space), self._surrogate(scope)
            surrogate.rescale(focus.region)
            surrogate.fit(focus.data, _THOROUGH_STEPS)
            if design := self._prospects.best(surrogate, rival, within=focus.contains):
                self._attention.expect(design, scope, rival)
                return design
            self._attention.missed(scope)
        if design := self._prospects.best(self._refitted(data), best, self._attention.boldness):
            self._attention.expect(design, "everywhere", best)
        return design

    def _note_idleness(self, data: dict[int, Data]) -> None:
        view = self._view
        state = [rows.counts.sum() for rows in data.values()], len(view.pending), view.best and view.best.rank
        failed = bool(view.outcomes) and not next(reversed(list(view.outcomes.values()))).usable
        self._state, self.idle = state, self.idle + 1 if state == self._state and not failed else 0

    def _refitted(self, data: dict[int, Data]) -> Surrogate:
        """Each run moves the parameters a little. The warps are compared again whenever the runs grow by a sixth."""
        surrogate = self._surrogate("everywhere")
        runs = int(sum(rows.counts.sum() for rows in data.values())) // max(1, len(data))
        thorough = runs >= self._next_thorough_fit
        if thorough:
            self._next_thorough_fit = runs + 1 + runs // 6
        is_due = runs > self._fitted_runs + len(self._view.pending) // 4  # many workers share a fit
        steps = _THOROUGH_STEPS if thorough else _QUICK_STEPS if is_due else 0
        surrogate.fit({index: most_telling(self._view, rows) for index, rows in data.items()}, steps, thorough)
        self._fitted_runs = runs if steps else self._fitted_runs
        return surrogate
