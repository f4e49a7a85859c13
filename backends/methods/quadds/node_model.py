"""Approximates the objective and the constraints from the runs in and around a node."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from sopt.backends.data.outcome import Outcome
from sopt.backends.data.regressors import Regressors
from sopt.backends.interface import View
from sopt.backends.methods.quadds.quadratics import Quadratic
from sopt.compiler.arrays import Designs, Floats, Ints
from sopt.compiler.declarations import Formula
from sopt.compiler.domains import Domain

Fit = Callable[[Floats, Floats, int], Quadratic]

_MAX_QUADRATIC_CONSTRAINTS = 4  # Each has a quadratic of its own, but the last stands for all the rest.
PENALTY = 100.0  # A violation of one typical spread costs this many typical spreads of the loss.
_UNDEFINED = 1e9  # stands for a formula that is undefined
_MAX_UNEXPLAINED = 0.2  # the share of the variance that useful regressors may leave


class Embedding:
    """Maps designs to points. Where there would be too many coordinates, each table keeps its leading components."""

    def __init__(self, domains: Sequence[Domain], most: int) -> None:
        widest = max(domain.width for domain in domains)
        while widest > 1 and sum(min(domain.width, widest) for domain in domains) > most:
            widest -= 1
        self._domains = domains
        self._reduced = {domain: _components(domain, widest) for domain in domains if domain.width > widest}
        self.widths = [min(domain.width, widest) for domain in domains]
        self.owners = np.repeat(np.arange(len(domains)), self.widths)

    def __call__(self, designs: Designs) -> Floats:
        return np.hstack([self.of(variable, levels) for variable, levels in enumerate(designs.T)])

    def of(self, variable: int, levels: Ints) -> Floats:
        domain = self._domains[variable]
        return self._reduced[domain][levels] if domain in self._reduced else domain.coordinates(levels)


def _components(domain: Domain, count: int) -> Floats:
    points = domain.coordinates(np.arange(domain.size))
    points = points - points.mean(axis=0)
    return np.asarray(points @ np.linalg.eigh(points.T @ points)[1][:, -count:])


class NodeModel:
    """Models the loss and each constraint's violation as a known part plus a convex quadratic.

    The known part is the formula with the responses held at those of the best sample, the `reference`. So an
    explicit cost is never approximated, and the quadratic has to explain only the effect of the responses.
    """

    def __init__(self, view: View, embedding: Embedding, samples: Sequence[Outcome], fit: Fit) -> None:
        """Fit the model. At least one of the samples must be usable."""
        self._view, self._embedding, problem = view, embedding, view.problem
        reference = min(range(len(samples)), key=lambda row: samples[row].rank)
        self.reference = samples[reference]
        designs = np.array([sample.design for sample in samples], np.int64)
        responses = np.array([sample.filled_responses for sample in samples])
        usable = np.array([sample.usable for sample in samples])
        broken = np.sum(problem.evaluate(designs[usable], responses[usable]).margins < 0, axis=0)
        most_broken = np.argsort(-broken, kind="stable")
        self._groups = (
            np.split(most_broken, range(1, min(len(most_broken), _MAX_QUADRATIC_CONSTRAINTS)))
            if problem.response_constraints
            else []
        )
        formulas: list[list[Formula]] = [
            [problem.objective],
            *([problem.response_constraints[i] for i in group] for group in self._groups),
        ]

        values = self._formulas(designs, responses)
        self.units = np.array([_spread(column[usable]) for column in values.T])
        effects = (values - self._formulas(designs, self.reference.filled_responses)) / self.units
        points = embedding(designs)
        self.quadratics: list[Quadratic] = []
        self._regressor_fits: list[RegressorFit] = []
        for own, effect in zip(formulas, effects.T):
            defined = usable & np.isfinite(effect)
            self._regressor_fits.append(
                RegressorFit(
                    [view.regressors(i) for i in problem.graph.responses_in(own)], designs[defined], effect[defined]
                )
            )
            effect = effect - self._regressor_fits[-1](designs)
            # A run that failed counts as the worst, so that the search avoids its neighbourhood.
            effect = np.where(defined, effect, max(effect[defined], default=0.0))
            self.quadratics.append(
                fit(points * np.isin(embedding.owners, problem.graph.variables_in(own)), effect, reference)
            )

    def known(self, designs: Designs) -> Floats:
        """Return the known parts, in `units`: the loss above the reference's, and then each constraint's."""
        values = self._formulas(designs, self.reference.filled_responses)
        values[:, 0] -= self.reference.loss
        values = values / self.units + np.column_stack([trend(designs) for trend in self._regressor_fits])
        return np.asarray(np.clip(np.nan_to_num(values, nan=np.inf), -_UNDEFINED, _UNDEFINED))

    def merit(self, designs: Designs) -> Floats:
        """Return the predicted loss plus a steep penalty on predicted violations. Less is better."""
        points = self._embedding(designs)
        values = self.known(designs) + np.column_stack([quadratic(points) for quadratic in self.quadratics])
        return np.asarray(values[:, 0] + PENALTY * np.maximum(values[:, 1:], 0).sum(axis=1))

    def _formulas(self, designs: Designs, responses: Floats) -> Floats:
        """Return the loss and each group's largest violation. An undefined value is NaN."""
        evaluations = self._view.problem.evaluate(
            designs, np.broadcast_to(responses, (len(designs), responses.shape[-1]))
        )
        values = np.column_stack(
            [evaluations.loss, *(-evaluations.margins[:, group].min(axis=1) for group in self._groups)]
        )
        return np.where(np.isfinite(values), values, np.nan)


class RegressorFit:
    """The least-squares fit of the regressors to the samples. It is 0 unless it explains most of their variation."""

    def __init__(self, terms: Sequence[Regressors], designs: Designs, values: Floats) -> None:
        self._terms = [own for own in terms if len(own)]
        spare = len(values) - 1 - sum(map(len, self._terms))
        if not self._terms or spare < 2:
            self._terms = []
            return
        columns, values = self._columns(designs), values - values.mean()
        columns = columns - columns.mean(axis=0)
        sizes = np.where(columns.any(axis=0), np.abs(columns).max(axis=0), 1.0)
        self._weights = np.linalg.lstsq(columns / sizes, values)[0] / sizes
        if np.sum((values - columns @ self._weights) ** 2) / spare > _MAX_UNEXPLAINED * values.var():
            self._terms = []

    def __call__(self, designs: Designs) -> Floats:
        return self._columns(designs) @ self._weights if self._terms else np.zeros(len(designs))

    def _columns(self, designs: Designs) -> Floats:
        return np.hstack([own(designs) for own in self._terms])


def _spread(values: Floats) -> float:
    """Return the median deviation from the median, which ignores outliers. It is never 0."""
    values = values[np.isfinite(values)]
    gaps = np.abs(values - np.median(values)) if len(values) else values
    return float(np.median(gaps[gaps > 0])) if gaps.any() else float(np.abs(values).max(initial=0.0)) or 1.0
