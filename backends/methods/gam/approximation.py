"""Replaces the simulators by Kriging models, and finds the best new design under them."""

from __future__ import annotations

from collections.abc import Container

import numpy as np

from sopt.backends.front import Front
from sopt.backends.interface import View
from sopt.backends.methods.gam.distances import Clearance, Distances
from sopt.backends.methods.gam.kriging import Kriging
from sopt.backends.outcome import Outcome
from sopt.backends.resolution import TakenDesigns
from sopt.backends.space import minimise
from sopt.backends.surrogate.features import Features
from sopt.backends.surrogate.surrogate import spanning_designs
from sopt.backends.surrogate.training_data import training_subset
from sopt.compiler.arrays import Design, Designs, Floats
from sopt.compiler.problem import Evaluations

_MAX_ROWS = 150  # of data in one model
_SAMPLES = 500
_TIER = 2000.0  # It separates the aims of a score, because it is wider than the range of any float's logarithm.


class Approximation:
    """The problem with a Kriging model in place of each response."""

    def __init__(self, view: View) -> None:
        self._view, self._problem, self._space = view, view.problem, view.space
        self._distances, region = Distances(view), spanning_designs(view.space)
        self._models: dict[int, Kriging] = {}
        for index in self._problem.used_responses:
            response = self._problem.responses[index]
            features = Features(view.space, response.direct, response.derived, None, region)
            self._models[index] = Kriging(features, self._problem.graph.is_stochastic(index))
        self._taken = TakenDesigns(view)
        self._fitted_runs: dict[int, float] = {}
        self.incumbent: Outcome | None = None  # Under noise, the models judge which run design is the best.
        self._unit = 1.0  # of the loss

    def update(self) -> None:
        """Fit the models to the runs that have ended, and find the incumbent."""
        view = self._view
        self._distances.update()
        for index, model in self._models.items():
            data = view.data(index)
            if len(data.means) > 1 and data.counts.sum() != self._fitted_runs.get(index):
                model.fit(training_subset(view, data, _MAX_ROWS))
                self._fitted_runs[index] = data.counts.sum()
        usable = [outcome for outcome in view.outcomes.values() if outcome.usable]
        self.incumbent = view.best
        if usable and view.noisy and self._is_fitted:
            evaluations = self._evaluate(np.array([outcome.design for outcome in usable]))
            row = np.lexsort((evaluations.loss, evaluations.violation))[0]
            self.incumbent = usable[row]._replace(
                violation=evaluations.violation[row], losses=tuple(evaluations.losses[row])
            )
        self._unit = float(np.ptp([outcome.loss for outcome in usable] or 0.0)) or 1.0

    def best_design(self, share: float, step: float, rng: np.random.Generator) -> Design | None:
        """Return the best design that is away from all runs, by this share of the widest gap and by `step` at least.

        Return `None` if no design is left.
        """
        view = self._view
        excluded: Container[Design] = self._taken
        if self._problem.stochastic and not share and not step:  # Under noise, the best choice may be a replication.
            excluded = {*view.pending, *(design for design, outcome in view.outcomes.items() if not outcome.usable)}
        design = self._search(share, step, self.incumbent, excluded, rng)
        # Under noise the incumbent may only seem feasible, so more costly designs are tried once no other is left.
        return design or (self._search(share, step, None, self._taken, rng) if view.noisy else None)

    def _search(
        self,
        share: float,
        step: float,
        incumbent: Outcome | None,
        excluded: Container[Design],
        rng: np.random.Generator,
    ) -> Design | None:
        space, listed = self._space, self._space.listed
        designs = space.sample(_SAMPLES, rng) if listed is None else listed
        clearance, could_improve = (
            self._distances.clearance(designs),
            Front(self._problem, [incumbent]).could_improve(designs),
        )
        least = max(step, share * float(np.max(clearance.distance, where=could_improve, initial=0.0)) if share else 0)
        if listed is not None:
            scores = np.where(could_improve, self._score(listed, clearance, least), np.inf)
            while scores[row := scores.argmin()] < np.inf:
                if (design := tuple(listed[row].tolist())) not in excluded:
                    return design
                scores[row] = np.inf
            return None
        return minimise(
            space,
            lambda block: self._score(block, self._distances.clearance(block), least),
            rng,
            exclude=excluded,
            keep=lambda block: Front(self._problem, [incumbent]).could_improve(block),
            starts=[self.incumbent.design] if self.incumbent else [],
            samples=_SAMPLES,
            # A continuous descent finds a tiny gain at almost every step, and the next run goes on from its end.
            climbers=2 if space.continuous else 4,
            steps=12 if space.continuous else 40,
        )

    def _score(self, designs: Designs, clearance: Clearance, least: float) -> Floats:
        """Return one number that orders the designs, with the best least.

        The aims, in order: keep the least distance, avoid failed runs, be feasible or nearly so, have a small loss.
        """
        distance = np.minimum(clearance.distance, _TIER)
        if self._is_fitted and self.incumbent:
            evaluations = self._evaluate(designs)
            merit = np.arcsinh((evaluations.loss - self.incumbent.loss) / self._unit)
            if not evaluations.feasible.all():
                merit = np.where(evaluations.feasible, merit, _TIER + np.log(np.maximum(evaluations.violation, 1e-300)))
            # Where the models are flat, the farther design wins.
            merit = np.fmin(merit, 1.5 * _TIER) - 1e-11 * distance
        else:
            merit = -distance
        return np.where(distance < least, 4 * _TIER + least - distance, merit + 2 * _TIER * clearance.near_failure)

    @property
    def _is_fitted(self) -> bool:
        return len(self._fitted_runs) == len(self._models)

    def _evaluate(self, designs: Designs) -> Evaluations:
        responses = np.zeros((len(designs), len(self._problem.responses)))
        for index, model in self._models.items():
            responses[:, index] = model.predict(designs)
        return self._problem.evaluate(designs, responses)
