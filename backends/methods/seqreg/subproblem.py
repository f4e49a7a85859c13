"""The model's own formulas, with fitted responses, minimised over a subregion."""

from __future__ import annotations

from collections.abc import Container, Mapping
from typing import NamedTuple

import numpy as np

from sopt.backends.methods.seqreg.basis import Basis
from sopt.backends.methods.seqreg.regression import Regression
from sopt.backends.methods.seqreg.subregion import Subregion
from sopt.backends.seam import strictly_below
from sopt.compiler.arrays import Design, Designs, Floats, as_tuples
from sopt.compiler.problem import Problem
from sopt.compiler.space import minimise

_CELLS = 2_000_000  # of response values judged at once


class Fit(NamedTuple):
    basis: Basis
    regression: Regression
    noisy: bool  # only then does it tighten the limits


class Forecast(NamedTuple):
    loss: Floats
    violation: Floats  # of the tightened limits
    safety: Floats  # the least of their margins
    hope: Floats  # the least margin at the kind end of the intervals


class Subproblem:
    def __init__(self, problem: Problem, region: Subregion, fits: Mapping[int, Fit], confidence: float) -> None:
        self._problem, self._region, self._fits, self._confidence = problem, region, fits, confidence

    def solve(self, must_improve: bool, known: Container[Design], rng: np.random.Generator) -> Design | None:
        """The best design within the tightened limits, or else the one that violates them least.

        With `must_improve`, only a design that is predicted to beat the centre and may be feasible will do.
        """
        region = self._region
        designs = region.candidates
        forecast = self.forecast(designs)
        bar = strictly_below(forecast.loss[0]) if must_improve else np.inf

        def shortfall(forecast: Forecast) -> Floats:
            worthwhile = (forecast.loss < bar) & ((forecast.hope >= 0) | (not must_improve))
            return np.where(worthwhile, forecast.violation, np.inf)

        def loss(forecast: Forecast) -> Floats:
            return np.where(shortfall(forecast) == 0, forecast.loss, np.inf)

        is_new = np.array([design not in known for design in as_tuples(designs)])
        for score in () if region.is_listed else (shortfall, loss):
            scores = np.where(is_new, score(forecast), np.inf)
            if scores.min() == (0 if score is shortfall else np.inf):
                continue
            found = minimise(
                region.space,
                lambda designs, score=score: score(self.forecast(designs)),  # type: ignore[misc]
                rng,
                exclude=known,
                keep=region.contains,
                starts=[region.centre, *as_tuples(designs[np.argsort(scores, kind="stable")[:3]])],
                samples=8,
            )
            if found:
                designs, is_new = np.concatenate([designs, [found]]), np.append(is_new, True)
                forecast = Forecast(*map(np.append, forecast, self.forecast(designs[-1:])))

        shortfalls = np.where(is_new, shortfall(forecast), np.inf)
        if not np.isfinite(shortfalls.min()):
            return None
        nearest = np.flatnonzero(shortfalls == shortfalls.min())
        best = nearest[strictly_below(forecast.loss[nearest]) <= forecast.loss[nearest].min()]
        return as_tuples(designs[best])[forecast.safety[best].argmax()]

    def forecast(self, designs: Designs) -> Forecast:
        count = len(self._problem.responses)
        size = max(1, _CELLS // ((1 + 2 * count) * max(1, count)))
        parts = [self._forecast(designs[first : first + size]) for first in range(0, len(designs), size)]
        return Forecast(*map(np.concatenate, zip(*parts)))

    def _forecast(self, designs: Designs) -> Forecast:
        """A limit may be any formula. So each response is moved to both ends of its interval, and the most that the
        margin loses by each is added in squares. For a bound on one response that is the interval itself."""
        problem = self._problem
        terms = {basis: basis(designs) for basis in dict.fromkeys(fit.basis for fit in self._fits.values())}
        noisy = [index for index, fit in self._fits.items() if fit.noisy and problem.limits]
        responses = np.zeros((1 + 2 * len(noisy), len(designs), len(problem.responses)))
        for index, (basis, regression, _) in self._fits.items():
            responses[..., index] = regression.predict(terms[basis])
        for place, index in enumerate(noisy):
            basis, regression, _ = self._fits[index]
            reach = regression.half_width(terms[basis], self._confidence)
            responses[1 + 2 * place : 3 + 2 * place, :, index] += [reach, -reach]

        verdicts = problem.judge(designs, responses)
        margins = np.nan_to_num(verdicts.margins, nan=-1e100, posinf=1e100, neginf=-1e100)
        changes = (margins[1:] - margins[0]).reshape(len(noisy), 2, *margins.shape[1:])
        tightened = margins[0] - np.linalg.norm(np.minimum(changes.min(axis=1), 0), axis=0)
        loosened = margins[0] + np.linalg.norm(np.maximum(changes.max(axis=1), 0), axis=0)
        violation = np.maximum(verdicts.violation[0], np.maximum(-tightened, 0).sum(axis=1))
        hope = loosened.min(axis=1, initial=np.inf) if noisy else np.zeros(len(designs))
        return Forecast(verdicts.loss[0], violation, tightened.min(axis=1, initial=np.inf), hope)
