"""Says how the answer compares with the design that was last tried."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from sopt.backends.data.intervals import Interval, half_width
from sopt.compiler.graph.operations import TOLERANCE
from sopt.runtime.selection.verdict import Verdict
from sopt.runtime.solution import Solution
from sopt.text.wording import design_texts, first_few, objective_label, objective_texts, show, with_interval

_MAX_VARIABLES = 8


def comparison_notes(solution: Solution) -> Iterator[str]:
    comparison, chosen, problem = solution.comparison, solution.answer.chosen, solution.problem
    if comparison is None or chosen is None:
        return
    tried = comparison.tried
    if tried.design == chosen.design:
        yield "This is the design that was tried."
        return
    values = first_few((f"{label} = {theirs}" for label, _, theirs in differing(solution)), _MAX_VARIABLES)
    texts = zip(objective_texts(problem, chosen.measured), objective_texts(problem, tried.measured))
    gaps = [
        f"{objective_label(problem, index)} {gap_text(gap, tried.losses[index])}: {ours} against {theirs}"
        for index, (gap, (ours, theirs)) in enumerate(zip(comparison.differences, texts))
    ]
    remark = "" if tried.feasible else f" That design {feasibility_text(solution, tried)}."
    yield f"Compared with the design that was tried ({values}), {'; '.join(gaps)}.{remark}"


def differing(solution: Solution) -> list[tuple[str, str, str]]:
    """Return the variables in which the answer and the tried design differ, each with the two values."""
    assert solution.comparison and solution.answer.chosen
    designs = solution.answer.chosen.design, solution.comparison.tried.design
    ours, theirs = (design_texts(solution.problem, design) for design in designs)
    return [(label, ours[label], theirs[label]) for label in ours if ours[label] != theirs[label]]


def gap_text(gap: Interval, tried_loss: float) -> str:
    """Put a difference of losses into words. It is called better or worse only if its 95 % interval excludes 0."""
    reach, size = half_width(gap), abs(gap.mean)
    if not reach and size <= TOLERANCE * abs(tried_loss):
        return "is the same"
    word = "better" if gap.mean < 0 else "worse"
    if not math.isfinite(reach):
        return f"looks {word} by {show(size, 4)}, but a single noisy run gives no interval"
    amount = with_interval(gap._replace(mean=size))
    if size <= reach:
        return f"looks {word} by {amount}, which is too close to call"
    return f"is {word} by {amount}" + (f" ({show(100 * size / abs(tried_loss), 2)} %)" if tried_loss else "")


def difference_fields(gap: Interval, sign: int) -> dict[str, Any]:
    """Return a difference of losses as one of objectives, for the JSON."""
    mean, reach = sign * gap.mean + 0.0, half_width(gap)
    if not math.isfinite(reach):
        return {"mean": mean, "stderr": None, "low": None, "high": None}
    return {"mean": mean, "stderr": gap.stderr, "low": mean - reach, "high": mean + reach}


def feasibility_text(solution: Solution, verdict: Verdict) -> str:
    """Say whether a design is feasible. Noisy runs that miss a limit do not prove that the design does."""
    if verdict.feasible:
        return "is feasible"
    if verdict.measured.feasible:
        return "could not be confirmed as feasible"
    return "does not look feasible" if solution.noisy else "is not feasible"
