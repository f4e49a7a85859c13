"""How well each response's model predicts runs that it was not fitted to, and which regressors help it."""

from __future__ import annotations

import numpy as np

from sopt.backends.models.posterior import ResponseModel
from sopt.compiler.arrays import Designs, Floats, as_tuples
from sopt.report import plots
from sopt.report.blocks import Cell, Figure, Figures, Part, TableBlock, Words
from sopt.report.knowledge import FEWEST_DESIGNS, MAX_MODELS, MAX_VARIABLES, Knowledge
from sopt.report.regressors import regressor_table
from sopt.text.wording import percent, show

_MAX_PLOTS = 8
_MAX_DESIGNS = 2000  # beyond those that a model was fitted to


def accuracy(knowledge: Knowledge) -> Part:
    part = Part("models", "Predictions, checked")
    if knowledge.beliefs is None:
        if knowledge.answer and knowledge.problem.simulators:
            needs = f"results for {FEWEST_DESIGNS} designs or more"
            if knowledge.design_count >= FEWEST_DESIGNS:
                needs += " from each simulator and scenario"
                needs += f", and at most {MAX_VARIABLES} variables and {MAX_MODELS} responses"
            part.blocks.append(Words(f"Nothing is predicted in this report: that takes {needs}."))
        return part
    words = (
        "A model of each response is fitted for this report. Here it predicts each design without that design's own "
        "runs. The nearer the marks are to the diagonal, the more the values marked ≈ can be trusted."
    )
    figures: list[Figure] = []
    rows = []
    models = {index: knowledge.beliefs.model(index) for index in sorted(knowledge.beliefs.responses)}
    for index, model in models.items():
        designs, measured, predicted = _held_out(knowledge, index, model)
        label = knowledge.problem.responses[index].label
        rows.append([Cell(label), *_scores(model, measured, predicted), Cell(f"{len(measured):,}")])
        if len(figures) < _MAX_PLOTS:
            figures.append(_figure(knowledge, label, designs, measured, predicted))
    scores = TableBlock(["Response", "Predictions are", "Variation explained", "Typical error", "Designs"], rows)
    part.blocks.extend([Words(words), scores, Figures(figures)])
    if (regressors := regressor_table(knowledge, models)).rows:
        part.blocks.append(regressors)
    return part


def _held_out(knowledge: Knowledge, index: int, model: ResponseModel) -> tuple[Designs, Floats, Floats]:
    """Return designs, their measured means, and what the model predicts for each without that design's runs."""
    data, fitted = knowledge.data(index), set(as_tuples(model.data.points))
    unseen = np.flatnonzero([design not in fitted for design in as_tuples(data.designs)])
    rest = data.rows(unseen[:: 1 + len(unseen) // _MAX_DESIGNS])
    predicted = model.predict(rest.designs) if len(unseen) else np.zeros(0)
    designs = np.concatenate([model.data.points, rest.designs])
    return designs, np.r_[model.data.means[:, 0], rest.means], np.r_[model.left_out(), predicted]


def _scores(model: ResponseModel, measured: Floats, predicted: Floats) -> list[Cell]:
    """The variation is that on the model's own scale, where one wild run does not decide everything."""
    error = Cell(show(float(np.median(np.abs(predicted - measured))), 2))
    if not np.ptp(measured):
        return [Cell("trivial: it never varied", "quiet"), Cell(""), Cell("")]
    on_scale = model.warp.forward(np.clip(predicted, measured.min(), measured.max()))
    actual = model.warp.forward(measured)
    explained = max(0.0, 1 - float(np.mean((on_scale - actual) ** 2) / actual.var()))
    grade = (
        Cell("good", "good")
        if explained >= 0.9
        else Cell("rough", "doubt")
        if explained >= 0.5
        else Cell("poor", "bad")
    )
    return [grade, Cell(percent(explained)), error]


def _figure(knowledge: Knowledge, label: str, designs: Designs, measured: Floats, predicted: Floats) -> Figure:
    def describe(row: int) -> str:
        values = f"measured {show(float(measured[row]), 4)}, predicted {show(float(predicted[row]), 4)}"
        return plots.hover_text(values, design=knowledge.values(designs[row]))

    ends = [measured.min(), measured.max()]
    traces = [
        plots.line("perfect", ends, ends, color=plots.GREY, width=1),
        plots.dots("a design", "plain", measured, predicted, np.ones(len(measured), bool), describe),
    ]
    both = np.r_[measured, predicted]
    across, up = (plots.axis(title, both, plots.without_outliers(both)) for title in ("measured", "predicted"))
    return Figure(plots.plot(traces, across, up, showlegend=False), label, plots.cropped(across))
