"""The text of one cell of a table: how a solver did on a problem."""

import math
from statistics import median, median_high

from benchmarks.harness.scores import Scores


def label(scores: Scores, problem: str) -> str:
    """Return the problem's name, with the runs at which it is compared if they are fewer than its budget."""
    return f"{problem}, within {scores.horizon(problem)} runs" if scores.is_cut_off(problem) else problem


def runs(scores: Scores, solver: str, problem: str) -> str:
    """Return the median runs to the target, and how many attempts met it."""
    attempts = scores.attempts(solver, problem)
    met = sum(bool(scores.hit(record)) for record in attempts)
    return f"{'≥' * (2 * met <= len(attempts))}{median(scores.runs(attempts)):g} ({met}/{len(attempts)})"


def least_loss(scores: Scores, solver: str, problem: str) -> float:
    traces = (record.until(scores.horizon(problem)) for record in scores.attempts(solver, problem))
    return median_high(trace[-1][1] if trace else math.inf for trace in traces)


def best_objective(scores: Scores, solver: str, problem: str) -> str:
    """Return the median of the best feasible objective, and the number of attempts."""
    loss = least_loss(scores, solver, problem)
    return f"{_number(loss) if loss < math.inf else 'none feasible'} ({len(scores.attempts(solver, problem))})"


def answers(scores: Scores, solver: str, problem: str) -> str:
    """Return how many answers under noise were truly on target and truly feasible, and their median objective."""
    attempts = scores.attempts(solver, problem)
    truths = [record.truth for record in attempts if record.feasible and record.truth is not None]
    counts = f"{sum(record.optimal for record in attempts)}, {len(truths)} of {len(attempts)}"
    return f"{counts}: {_number(median(truths))}" if truths else counts


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
