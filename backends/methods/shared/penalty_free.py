"""Hides penalties from the methods that fit models of their own."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from sopt.backends.data.front import Front
from sopt.backends.data.observed import Data
from sopt.backends.data.outcome import Outcome
from sopt.backends.data.penalties import designs_in, is_penalty
from sopt.backends.interface import Batch, Proposal, View
from sopt.backends.methods.shared.forwarding import ForwardingView
from sopt.compiler.arrays import Design


class PenaltyFreeView(ForwardingView):
    """A view in which a run that returned a penalty counts as one that cannot work. It changes only on `update`."""

    def __init__(self, view: View) -> None:
        super().__init__(view)
        self.update()

    def update(self) -> None:
        """Take in the runs that have ended."""
        view = self._view
        self._data: dict[int, Data] = {}
        self._penalties: dict[int, Data] = {}  # the rows that are hidden, by response
        for response in view.problem.used_responses:
            self.data(response)
        self._outcomes, self._front = view.outcomes, view.front
        if self._penalties:
            hidden = designs_in(self._penalties)
            self._outcomes = {d: _unusable(outcome) if d in hidden else outcome for d, outcome in view.outcomes.items()}
            self._front = Front(view.problem, self._outcomes.values())

    @property
    def outcomes(self) -> Mapping[Design, Outcome]:
        return self._outcomes

    @property
    def front(self) -> Front:
        return self._front

    def data(self, response: int) -> Data:
        if response not in self._data:
            rows = self._view.data(response)
            if (hidden := is_penalty(rows.means)).any():
                self._penalties[response], rows = rows.rows(hidden), rows.rows(~hidden)
            self._data[response] = rows
        return self._data[response]

    def paired(self, design: Design, common_seeds: int) -> Outcome:
        known = self.outcomes.get(design)
        return known if known and not known.usable else self._view.paired(design, common_seeds)

    def follow(self, proposals: Iterable[Proposal]) -> Iterator[Proposal]:
        """Yield the proposals of a search that reads this view, and update the view after each batch."""
        for proposal in proposals:
            yield proposal
            if isinstance(proposal, Batch):
                self.update()


def _unusable(outcome: Outcome) -> Outcome:
    return outcome._replace(violation=np.inf, losses=(np.inf,) * len(outcome.losses))
