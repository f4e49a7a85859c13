"""A model of each response that matters, and what they predict through the model's own formulas."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np
from scipy.special import ndtri

from sopt.backends.seam import Data, View
from sopt.backends.surrogate.factors import Factors
from sopt.backends.surrogate.response import Prediction, ResponseModel
from sopt.compiler.arrays import Designs, Floats
from sopt.compiler.problem import Verdicts

MOST_ROWS = 200  # of data in one model: the cost of a fit grows with their cube


@cache
def normal_draws(count: int, dimensions: int) -> Floats:
    """Standard normal draws, stratified in each dimension and the same every time."""
    quantiles, rng = ndtri((np.arange(count) + 0.5) / count), np.random.default_rng(0)
    return np.array([rng.permutation(quantiles) for _ in range(dimensions)]).reshape(dimensions, count).T


class Surrogate:
    def __init__(self, view: View, responses: Iterable[int] | None = None, region: Designs | None = None) -> None:
        """Models of these responses (by default, those that are judged), scaled to the designs of `region`."""
        self._view, problem, space = view, view.problem, view.space
        if region is None:
            corners = np.array([np.zeros(len(space.sizes), np.int64), np.array(space.sizes) - 1])
            region = np.concatenate([space.sample(300, np.random.default_rng(0)), corners[space.allowed(corners)]])
        self.models: dict[int, ResponseModel] = {}
        for index in problem.judged_responses if responses is None else responses:
            response, terms = problem.responses[index], view.terms(index)
            factors = Factors(space, response.direct, response.derived, terms, region)
            self.models[index] = ResponseModel(factors, len(terms), problem.boxes[response.box].simulator.stochastic)

    @classmethod
    def fitted(cls, view: View, responses: Iterable[int] | None = None) -> Surrogate:
        """Fitted from scratch, so the same runs always give the same beliefs. Each response must have data."""
        surrogate = cls(view, responses)
        for index, model in surrogate.models.items():
            model.fit(most_telling(view, view.data(index)), steps=30)
        return surrogate

    def predict(self, designs: Designs) -> dict[int, Prediction]:
        return {index: model.predict(designs) for index, model in self.models.items()}

    def believe(self, designs: Designs) -> dict[int, Prediction]:
        """As `predict`, but a design that has been run is not taken for smoother than its runs show it to be."""
        beliefs = self.predict(designs)
        for index, model in self.models.items():
            rows = {design.tobytes(): row for row, design in enumerate(model.data.designs)}
            found = np.array([rows.get(design.tobytes(), -1) for design in designs], np.int64)
            for belief, own in zip(beliefs[index], model.at_runs()):
                belief[found >= 0] = own[found[found >= 0]]
        return beliefs

    def judge(self, designs: Designs, beliefs: dict[int, Prediction], draws: int = 1) -> Verdicts:
        """The formulas at `draws` samples of the beliefs, on a first axis. A single draw is the median."""
        responses = np.zeros((draws, len(designs), len(self._view.problem.responses)))
        for (index, belief), column in zip(beliefs.items(), normal_draws(draws, len(beliefs)).T):
            responses[..., index] = self.models[index].warp.back(belief.mean + belief.deviation * column[:, None])
        return self._view.problem.judge(designs, responses)


def most_telling(view: View, data: Data, most: int = MOST_ROWS) -> Data:
    """No more than `most` rows: the best, those near the very best, the most replicated, the latest, and a spread."""
    if len(data.means) <= most:
        return data
    outcomes, rows = view.outcomes, np.arange(len(data.means))
    ranks = np.array(
        [outcome.rank if (outcome := outcomes.get(tuple(d))) else (np.inf, np.inf) for d in data.designs.tolist()]
    )
    by_rank = np.lexsort((ranks[:, 1], ranks[:, 0]))
    positions = view.space.positions(data.designs)
    by_distance = np.argsort(np.sum((positions - positions[by_rank[0]]) ** 2, axis=1), kind="stable")
    replicated = np.argsort(-data.counts, kind="stable")[: np.sum(data.counts > np.median(data.counts))]
    spread = np.random.default_rng(0).permutation(rows)
    orders: Sequence[np.ndarray] = [
        by_rank[: most // 4],
        replicated[: most // 8],
        rows[-most // 5 :],
        by_distance[: most // 3],
        spread,
    ]
    return data.rows(np.sort(list(dict.fromkeys(np.concatenate(orders).tolist()))[:most]))
