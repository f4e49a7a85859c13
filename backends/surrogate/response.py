"""The model of one response: a warp and a Gaussian process, both chosen by how well they explain the runs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sopt.backends.seam import Data
from sopt.backends.surrogate.factors import Factors
from sopt.backends.surrogate.kernel import SHAPES, K, StructuredKernel
from sopt.backends.surrogate.process import Posterior, Prior, Targets, fit
from sopt.backends.surrogate.warps import Warp, warps_for
from sopt.compiler.arrays import Designs, Floats

_ABSENT = (-40.0, 1.0, -40.0, -40.0)


class Prediction(NamedTuple):
    """Normal beliefs about a response's expected value, on its warped scale."""

    mean: Floats
    deviation: Floats


def targets_of(data: Data, warp: Warp) -> Targets:
    slopes, given = warp.slope(data.means), np.isfinite(data.variances)
    known = np.where(given, np.nan_to_num(data.variances) * slopes * slopes, 0.0)
    freedom = float(np.sum((data.counts - 1) * ~given))
    return Targets(
        warp.forward(data.means), known, ~given / data.counts, float((data.scatter * slopes) @ slopes), freedom
    )


class ResponseModel:
    def __init__(self, factors: Factors, terms: int, stochastic: bool, warped: bool = True) -> None:
        self.factors, self._warped, self._terms = factors, warped, terms
        self._kernel = StructuredKernel(factors, terms)
        nugget = (K("NGS", -8.0), 2.5, -30.0, 1.0) if stochastic else (K("NG", -14.0), K("NW", 5.0), -30.0, 1.0)
        self._prior = self._kernel.prior.joined(Prior.of(nugget, (-4.0, 3.0, -25.0, 3.0) if stochastic else _ABSENT))
        self._fitted: dict[str, Floats] = {}
        self._choice = ""

    def fit(self, data: Data, steps: int, choose_warp: bool = True) -> None:
        """Improves the parameters by at most `steps` from where the last fit left them."""
        warps = warps_for(data.means)
        if not self._warped:
            warps = {"none": warps["none"]}
        elif not choose_warp and self._choice in warps:
            warps = {self._choice: warps[self._choice]}
        gram, misfits = self._kernel.gram(self.factors.points(data.designs)), {}
        for name, warp in warps.items():
            start = self._fitted.get(name, self._prior.centre)
            allowed = steps if name in self._fitted else max(steps, 20)
            self._fitted[name], misfit = fit(gram, targets_of(data, warp), self._prior, start, allowed)
            # The warp's Jacobian puts the likelihoods on the response's own scale.
            observations = np.where(np.isfinite(data.variances), 1.0, data.counts)
            log_slopes = np.log(warp.slope(data.means))
            misfits[name] = misfit - observations @ log_slopes + log_slopes.mean() + warp.cost
        self._choice = min(misfits, key=lambda name: misfits[name])
        self.warp, self.parameters, self.data = warps[self._choice], self._fitted[self._choice], data
        self.nugget, self.noise = np.exp(self.parameters[-2:])
        self._condition(data.designs, targets_of(data, self.warp))

    def _condition(self, designs: Designs, targets: Targets) -> None:
        self._designs, self._targets = designs, targets
        self._posterior = Posterior(self._kernel, self.parameters, self.factors.points(designs), targets)

    def pretend(self, designs: Designs) -> None:
        """As if runs here had come out as predicted: the mean stays, and the doubt about them goes."""
        values, known, shares = self._targets[:3]
        count = len(designs)
        pretended = Targets(
            np.r_[values, self.predict(designs).mean], np.r_[known, np.zeros(count)], np.r_[shares, np.ones(count)]
        )
        self._condition(np.concatenate([self._designs, designs]), pretended)

    def predict(self, designs: Designs) -> Prediction:
        mean, variance = self._posterior.predict(self.factors.points(designs))
        return Prediction(mean, np.sqrt(variance + self.nugget))

    def at_runs(self) -> Prediction:
        """At each row of the data: its own runs, weighed against what the others predict."""
        expected, variance = self._posterior.left_out()
        own = self._targets.known + self.noise * self._targets.shares
        trust = np.clip(1 - own / variance, 0, 1)
        return Prediction(expected + trust * (self._targets.values - expected), np.sqrt(own * trust) + 1e-12)

    def left_out(self) -> Floats:
        """What the other runs predict for each row of the data, on the response's own scale."""
        return self.warp.back(self._posterior.left_out()[0])

    def term_shares(self) -> Floats:
        """The share of the response's variation over the runs that each regressor's part of the fit has."""
        terms = self.factors.points(self._designs).terms
        weights = np.exp(self.parameters[SHAPES.index("terms")] + self.parameters[-2 - self._terms : -2]) / max(
            1, self._terms
        )
        return np.asarray(np.var(terms * (weights * (self._posterior.weights @ terms)), axis=0))
