"""Runs as plain rows. Our own columns start with an underscore, so that they never meet a model's names."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sopt.runtime.estimate import Estimate
from sopt.runtime.ledger import Ledger
from sopt.runtime.runs import Run


def row_of(run: Run) -> dict[str, Any]:
    """What the journal itself knows of a run."""
    reading = run.reading
    return {
        "_trial": run.number,
        "_simulator": run.simulator,
        "_seed": run.seed,
        **run.design,
        **{label: value.mean if isinstance(value, Estimate) else value for label, value in reading.values.items()},
        "_outcome": reading.outcome,
        "_purpose": run.purpose,
        "_seconds": reading.seconds,
        "_message": reading.message,
    }


def judged_rows(ledger: Ledger, runs: Sequence[Run]) -> list[dict[str, Any]]:
    """With `_objective` and `_feasible` as that one run alone shows them; `None` where they cannot be told."""
    evidence, problem = ledger.evidence, ledger.evidence.problem
    rows = [row_of(run) | {"_objective": None, "_feasible": False} for run in runs]
    judged, designs, responses = [], [], []
    for run, row in zip(runs, rows):
        for response in problem.responses:
            row.setdefault(response.label, None)
        order = ledger.order_of(run)
        if order and order.design and run.reading.outcome == "ok":
            outcome = evidence.outcomes.get(order.design)
            others = outcome.responses if outcome else [math.nan] * len(problem.responses)
            responses.append(
                [other if row[r.label] is None else row[r.label] for r, other in zip(problem.responses, others)]
            )
            designs.append(order.design)
            judged.append(row)
    if judged:
        verdicts = problem.judge(np.array(designs), np.array(responses))
        feasible = verdicts.feasible & evidence.space.allowed(np.array(designs))
        for row, loss, holds in zip(judged, verdicts.loss.tolist(), feasible.tolist()):
            row.update(_objective=problem.objective.sign * loss if math.isfinite(loss) else None, _feasible=holds)
    return rows
