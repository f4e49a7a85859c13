"""A model of each response that matters, and what they predict through the model's own formulas."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Hashable, Iterable, Mapping, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from sopt.backends.interface import Data, View
from sopt.backends.penalties import without_penalties
from sopt.backends.space import Space
from sopt.backends.surrogate.additive_fit import AdditiveFit
from sopt.backends.surrogate.features import Features
from sopt.backends.surrogate.response_model import Prediction, ResponseModel
from sopt.backends.surrogate.screening import telling_column
from sopt.backends.surrogate.structured_fit import StructuredFit
from sopt.backends.surrogate.training_data import nearest_subset, training_subset
from sopt.compiler.arrays import Design, Designs, Floats
from sopt.compiler.declarations import Response
from sopt.compiler.graph.nodes import Node
from sopt.compiler.problem import Evaluations

_MAX_MAIN_EFFECTS = 30  # With more, a few hundred runs cannot also fit every interaction.
_MAX_PICKED_COLUMNS = 6
_MAX_CRITICAL = 10  # responses of a group that get parameters of their own


class Effort(NamedTuple):
    """How much a fit may change a model."""

    steps: int  # of the optimiser of its parameters
    compares_warps: bool


@cache
def normal_draws(count: int, dimensions: int) -> Floats:
    """Return standard normal draws that are stratified in each dimension, and the same every time."""
    quantiles, rng = ndtri((np.arange(count) + 0.5) / count), np.random.default_rng(0)
    return np.array([rng.permutation(quantiles) for _ in range(dimensions)]).reshape(dimensions, count).T


def spanning_designs(space: Space) -> Designs:
    """Return allowed designs that show how far the space reaches."""
    corners = np.array([np.zeros(len(space.sizes), np.int64), np.array(space.sizes) - 1])
    return np.concatenate([space.sample(300, np.random.default_rng(0)), corners[space.allowed(corners)]])


def has_many_inputs(space: Space, variables: Iterable[int], derived: int = 0) -> bool:
    """Whether a response of these inputs needs the additive model. A number has two main effects, a boolean one."""
    return sum(min(space.sizes[index] - 1, 2) for index in variables) + 2 * derived > _MAX_MAIN_EFFECTS


class Surrogate:
    """The models of some responses: by default, of those that the objectives and the constraints use."""

    def __init__(self, view: View, responses: Iterable[int] | None = None, polynomials: bool = False) -> None:
        """`polynomials` lets sparse ones compete. They guide a search well, but are too sure for a stated chance."""
        self._polynomials = polynomials
        self._view, self._region = view, spanning_designs(view.space)
        self.responses = list(view.problem.used_responses if responses is None else responses)
        self.models: dict[int, ResponseModel] = {}
        self._picked: dict[int, list[Node]] = {index: [] for index in self.responses}  # columns of wide catalogues
        self._structured: dict[int, StructuredFit] = {}
        self._features: dict[Hashable, Features] = {}  # by the inputs
        groups: dict[Hashable, list[int]] = defaultdict(list)
        for index in self.responses:
            response = view.problem.responses[index]
            if has_many_inputs(view.space, response.direct, len(response.derived)):
                groups[_group_of(response)].append(index)
            else:
                self._structured[index] = StructuredFit(*self._inputs_of(index), self._polynomials)
        self._additive = [(members, AdditiveFit(*self._inputs_of(members[0]))) for members in groups.values()]

    @classmethod
    def fitted(cls, view: View, responses: Iterable[int] | None = None) -> Surrogate:
        """Fit from scratch, so that the same runs always give the same beliefs. Each response must have data."""
        surrogate = cls(view, responses)
        surrogate.fit({index: without_penalties(view.data(index)) for index in surrogate.responses}, Effort(30, True))
        return surrogate

    def _inputs_of(self, index: int) -> tuple[Features, bool]:
        view, response = self._view, self._view.problem.responses[index]
        derived = [*response.derived, *self._picked[index]]
        if (key := (response.direct, tuple(derived))) not in self._features:
            self._features[key] = Features(view.space, response.direct, derived, None, self._region)
        return self._features[key].with_terms(view.regressors(index)), view.problem.graph.is_stochastic(index)

    @property
    def structured_models(self) -> dict[int, ResponseModel]:
        """The models of the responses that have few inputs. Each has parameters of its own."""
        return {index: model for index, model in self.models.items() if index in self._structured}

    def fit(
        self,
        data: Mapping[int, Data],
        effort: Effort,
        centre: Design | None = None,
        priority: Sequence[int] = (),
        skipped: Container[int] = (),
    ) -> None:
        """Improve the parameters, except those of the `skipped` responses, and condition the models on the data.

        A model of many inputs is most accurate near `centre`, which is the best design by default. `priority` lists
        the responses that matter most first.
        """
        view = self._view
        for index in self._structured:
            own = Effort(0, False) if index in skipped else effort
            self.models[index] = self._fit_structured(index, training_subset(view, data[index]), own)
        for members, fit in self._additive:
            point = centre or (view.best.design if view.best else view.space.wanted)
            rows = nearest_subset({index: data[index] for index in members}, partial(fit.distances, centre=point))
            critical = [index for index in dict.fromkeys([*priority, *members]) if index in rows][:_MAX_CRITICAL]
            self.models.update(fit.fit(rows, point, critical, *effort))

    def _fit_structured(self, index: int, data: Data, effort: Effort) -> ResponseModel:
        fit, picked = self._structured[index], self._picked[index]
        model = fit.fit(data, *effort)
        if len(picked) < _MAX_PICKED_COLUMNS and (column := telling_column(fit.features, model, self._view.space)):
            picked.append(column)
            self._structured[index] = StructuredFit(*self._inputs_of(index), self._polynomials)
            return self._structured[index].fit(data, effort.steps)
        return model

    def rescale(self, region: Designs) -> None:
        """From the next fit on, model the region that these designs span."""
        self._region, self._features = region, {}
        for fit in self._structured.values():
            fit.features.rescale(region)

    def predict(self, designs: Designs) -> dict[int, Prediction]:
        return {index: model.predict(designs) for index, model in self.models.items()}

    def predict_with_runs(self, designs: Designs) -> dict[int, Prediction]:
        """Predict, but do not take a design that has been run for smoother than its runs show it to be."""
        beliefs = self.predict(designs)
        for index, model in self.models.items():
            found = model.rows_of(designs)
            for belief, own in zip(beliefs[index], model.at_runs()):
                belief[found >= 0] = own[found[found >= 0]]
        return beliefs

    def evaluate(self, designs: Designs, beliefs: Mapping[int, Prediction], draws: int = 1) -> Evaluations:
        """Evaluate the formulas at `draws` samples of the beliefs, on a first axis. A single draw is the median."""
        columns = normal_draws(draws, len(beliefs)).T[:, :, None]
        latent = {index: mean + std * column for (index, (mean, std)), column in zip(beliefs.items(), columns)}
        return self.evaluate_at(designs, latent, draws)

    def evaluate_at(self, designs: Designs, latent: Mapping[int, Floats], draws: int = 1) -> Evaluations:
        """Evaluate the formulas at values of the responses on their warped scales, with the draws on a first axis."""
        responses = np.zeros((draws, len(designs), len(self._view.problem.responses)))
        for index, values in latent.items():
            responses[..., index] = self.models[index].warp.back(values)
        return self._view.problem.evaluate(designs, responses)


def _group_of(response: Response) -> Hashable:
    """Return a key that is equal for responses that can share a model: a family, or single ones, of the same inputs."""
    family = response.output.name if response.output.key else ""
    terms = tuple(regressor.node for regressor in response.regressors)
    return response.simulator, family, response.direct, response.derived, terms
