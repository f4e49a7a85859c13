"""Which of the user's regressors earned their place."""

from __future__ import annotations

import numpy as np

from sopt.backends.models.posterior import ResponseModel
from sopt.compiler.arrays import Floats
from sopt.report.blocks import Cell, TableBlock
from sopt.report.knowledge import Knowledge
from sopt.text.wording import percent, show

_MAX_TERMS = 30  # of one response
_SHARE = 0.05  # of the variation in the fitted model, or else
_HARM = 1.2  # the factor by which a plain regression's error grows without the term


def regressor_table(knowledge: Knowledge, models: dict[int, ResponseModel]) -> TableBlock:
    """Two views, since a flexible model can do without a term that is right, and a plain one can miss a slight one."""
    rows = [row for index, model in models.items() for row in _rows(knowledge, index, model)]
    columns = ["Response", "Term", "Share in the model", "Without it, a regression's error", "Verdict"]
    return TableBlock(columns, rows, "Regressors")


def _rows(knowledge: Knowledge, index: int, model: ResponseModel) -> list[list[Cell]]:
    terms, rows = knowledge.solution.regressors(index), []
    if not len(terms):
        return []
    shares, values, means = model.term_shares(), terms(model.data.points), model.data.means[:, 0]
    error = _left_out_error(values, means)
    label = Cell(knowledge.problem.responses[index].label)
    for term in sorted(np.argsort(-shares, kind="stable")[:_MAX_TERMS].tolist()):
        harm = _left_out_error(np.delete(values, term, axis=1), means) / error
        effect = "over 100" if harm > 100 else show(harm, 2)
        effect = (
            f"is {effect} times as large" if harm >= _HARM else "hardly grows" if harm < _HARM else "cannot be told"
        )
        earned = shares[term] >= _SHARE or harm >= _HARM
        verdict = Cell("earned its place", "good") if earned else Cell("adds little", "quiet")
        if terms.dropped[term]:
            verdict = Cell("dropped: undefined at an allowed design", "bad")
        rows.append([label, Cell(terms.names[term]), Cell(percent(float(shares[term]))), Cell(effect), verdict])
    if len(terms) > _MAX_TERMS:
        rows.append([label, Cell(f"and {len(terms) - _MAX_TERMS:,} weaker ones", "quiet"), *[Cell("")] * 3])
    return rows


def _left_out_error(terms: Floats, values: Floats) -> float:
    """The mean error of least squares at each row left out, as a share of the spread; NaN from too few rows."""
    if len(values) < terms.shape[1] + 4 or not np.ptp(values):
        return np.nan
    spread = np.ptp(terms, axis=0)
    basis = np.column_stack([np.ones(len(values)), (terms - terms.mean(axis=0)) / np.where(spread > 0, spread, np.inf)])
    hat, scaled = basis @ np.linalg.pinv(basis, 1e-10), (values - values.mean()) / np.ptp(values)
    errors = np.abs(scaled - hat @ scaled) / np.maximum(1 - hat.diagonal(), 1e-3)
    return float(errors.mean()) + 1e-9  # so that two perfect fits do not differ by their rounding
