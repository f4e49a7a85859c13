"""Decides whether a subproblem's solution becomes the next centre."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from sopt.backends.data.front import strictly_below
from sopt.backends.data.intervals import Interval, half_width
from sopt.backends.data.outcome import Outcome
from sopt.backends.interface import View
from sopt.compiler.arrays import Design


class Verdict(Enum):
    """Why a design was accepted or rejected, as the table of cycles words it."""

    START = "the start"
    BETTER = "better"
    UNCHANGED = "no significant change"
    FIRST_FEASIBLE = "feasible"
    NEARER = "nearer to feasible"
    NO_SOLUTION = "no better design predicted"
    FAILED = "no result"
    INFEASIBLE = "infeasible"
    NOT_SHOWN_FEASIBLE = "not shown feasible"
    WORSE = "no better"
    NO_NEARER = "no nearer to feasible"

    @property
    def accepts(self) -> bool:
        return self in (Verdict.START, Verdict.BETTER, Verdict.UNCHANGED, Verdict.FIRST_FEASIBLE, Verdict.NEARER)


class Evaluation(NamedTuple):
    """What the replications of a design show."""

    outcome: Outcome
    feasible: bool  # whether the whole interval of every margin holds
    violation: float  # the largest relative violation, at the means. It is negative if all constraints hold.

    @property
    def design(self) -> Design:
        return self.outcome.design


@dataclass(frozen=True)
class AcceptanceTests:
    """The thesis's acceptance tests, on designs that were run on the same seeds."""

    view: View
    replications: int
    confidence: float

    def evaluate(self, design: Design) -> Evaluation:
        outcome = self.view.paired(design, self.replications)
        if not outcome.usable:
            return Evaluation(outcome, False, np.inf)
        margins = self.view.margins(design, self.replications)
        shown = outcome.feasible and all(margin.mean >= self._half_width(margin) for margin in margins if margin.stderr)
        return Evaluation(outcome, shown, max((-margin.mean for margin in margins), default=0.0))

    def verdict(self, new: Evaluation, centre: Evaluation) -> Verdict:
        if not new.outcome.usable:
            return Verdict.FAILED
        if not centre.feasible:
            if new.feasible:
                return Verdict.FIRST_FEASIBLE
            return Verdict.NEARER if new.violation < centre.violation else Verdict.NO_NEARER
        if not new.feasible:
            return Verdict.NOT_SHOWN_FEASIBLE if new.outcome.feasible else Verdict.INFEASIBLE
        return self.compare(new, centre)

    def compare(self, new: Evaluation, old: Evaluation) -> Verdict:
        """Compare the objectives by the paired t interval on their difference."""
        change = self.view.difference(new.design, old.design, self.replications)
        reach = self._half_width(change)
        if new.outcome.loss + reach < strictly_below(old.outcome.loss):
            return Verdict.BETTER
        return Verdict.UNCHANGED if change.mean < reach and reach > 0 else Verdict.WORSE

    def _half_width(self, interval: Interval) -> float:
        """Return 0 for a single run, so that the values alone decide."""
        return half_width(interval, self.confidence) if interval.stderr < np.inf and interval.freedom > 0 else 0.0
