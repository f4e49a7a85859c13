"""A solve's runs as plain rows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sopt.runtime.ledger import Ledger
from sopt.runtime.runs import Run


def judged_rows(ledger: Ledger, runs: Sequence[Run]) -> list[dict[str, Any]]:
    """With `_objective` and `_feasible` as that one run shows them, beside what other simulators gave there."""
    evidence, problem = ledger.evidence, ledger.evidence.problem
    labels = [response.label for response in problem.responses]
    rows = [run.row(labels) | {"_objective": None, "_feasible": False} for run in runs]
    judged, designs, responses = [], [], []
    for run, row in zip(runs, rows):
        if run.reading.outcome == "ok" and (order := ledger.order_of(run)):
            outcome = evidence.outcomes.get(order.design)
            others = outcome.responses if outcome else [math.nan] * len(labels)
            responses.append([other if row[label] is None else row[label] for label, other in zip(labels, others)])
            designs.append(order.design)
            judged.append(row)
    if judged:
        verdicts = problem.judge(np.array(designs), np.array(responses))
        feasible = verdicts.feasible & evidence.space.allowed(np.array(designs))
        for row, loss, holds in zip(judged, verdicts.loss.tolist(), feasible.tolist()):
            objective = problem.objective.sign * loss + 0.0 if math.isfinite(loss) else None
            row.update(_objective=objective, _feasible=holds)
    return rows
