"""How the answer stands against each constraint, in words."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sopt.backends.data.intervals import Interval
from sopt.compiler.declarations import Constraint
from sopt.compiler.graph.conditions import CERTAIN
from sopt.compiler.graph.tape import Tape
from sopt.compiler.problem import Problem
from sopt.runtime.selection.verdict import Verdict
from sopt.text.wording import show, with_interval

BROKEN, UNCONFIRMED, HOLDS = range(3)
_MAX_LISTED = 8  # constraints. Of more, only those that bind or fail are listed.
_MAX_TELLING = 20
_BINDING = 0.05  # A constraint binds if its margin is at most this share of its limit.


class Margin(NamedTuple):
    """One row of the table of constraints."""

    name: str
    condition: str
    margin: str
    verdict: str
    state: int  # BROKEN, UNCONFIRMED or HOLDS
    share: float  # the margin, as a share of the limit
    statement: str  # its text as it was written, which all its indices share

    @property
    def is_only_observed(self) -> bool:
        """Whether it is known to have held in every run, but not by a confidence bound."""
        return self.state == HOLDS and self.verdict != "holds"


def margins_of(problem: Problem, verdict: Verdict) -> list[Margin]:
    """Return a row for each constraint as it was written, those in trouble first. Its worst part speaks for it."""
    rows: dict[str, Margin] = {}
    for row in (*_explicit(problem, verdict), *_simulated(problem, verdict)):
        rows[row.name] = min(rows.get(row.name, row), row, key=lambda each: (each.state, each.share))
    return sorted(rows.values(), key=lambda row: row.state == HOLDS)


def telling_margins(margins: Sequence[Margin]) -> tuple[list[Margin], str]:
    """Return the constraints that fail or bind, and a sentence that counts the rest. Few constraints are all listed."""
    if len(margins) <= _MAX_LISTED:
        return list(margins), ""
    ordered = sorted(margins, key=lambda row: (row.state, row.share))
    tightest = {row.statement: row for row in reversed(ordered)}.values()
    telling = [row for row in ordered if row.state != HOLDS or row.share <= _BINDING or row in tightest]
    listed = telling[:_MAX_TELLING]
    states = Counter(row.state for row in ordered) - Counter(row.state for row in listed)
    words = {BROKEN: "broken", UNCONFIRMED: "not confirmed", HOLDS: "met"}
    rest = ", ".join(f"{count:,} {words[state]}" for state, count in states.items())
    return listed, rest and f"These are the tightest of {len(margins):,} constraints. The others: {rest}."


def _explicit(problem: Problem, verdict: Verdict) -> Iterator[Margin]:
    written = [constraint for constraint in problem.explicit_constraints if not constraint.implied]
    margins = Tape([constraint.margin for constraint in written])(np.array([verdict.measured.design]))[0]
    for constraint, margin in zip(written, margins.tolist()):
        margin = round(margin, 12) if abs(margin) < 1e-12 * constraint.scale else margin
        is_graded = constraint.holds.op in ("<", "<=", "==") and constraint.holds.operands[0].kind != "text"
        yield _row(constraint, show(margin, 4) if is_graded else "", "holds", HOLDS, margin / constraint.scale)


def _simulated(problem: Problem, verdict: Verdict) -> Iterator[Margin]:
    measured, test, constraints = verdict.measured, verdict.test, problem.response_constraints
    holds = Tape([each.holds for each in constraints])(np.array([measured.design]), measured.means[None])[0] == 1
    shown = test.shown(verdict.risk) | verdict.feasible
    for column, (constraint, margin) in enumerate(zip(constraints, measured.margins)):
        used = problem.graph.responses_in([constraint])
        if not holds[column]:
            state, words = BROKEN, "broken"
        elif not shown[column]:
            state, words = UNCONFIRMED, "not confirmed"
        elif test.held_in_all_runs[column]:
            runs = max(len(measured.runs[problem.responses[index].simulator]) for index in used)
            state, words = HOLDS, f"held in all {runs:,} runs"
        else:
            state, words = HOLDS, "holds"
        # The interval of a rare event is lopsided, so it is shown with the response and not as ± here.
        error = 0.0 if any(test.bounds(index, verdict.risk) for index in used) else margin.stderr
        scaled = Interval(margin.mean * constraint.scale, error * constraint.scale, margin.freedom)
        text = with_interval(scaled, 4) if abs(scaled.mean) < CERTAIN / 10 else ""
        yield _row(constraint, text, words, state, margin.mean)


def _row(constraint: Constraint, margin: str, words: str, state: int, share: float) -> Margin:
    return Margin(constraint.name, constraint.condition, margin, words, state, share, constraint.text)
