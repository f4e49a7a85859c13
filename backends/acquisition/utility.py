"""What a run at each design is worth: the expected improvement, through the model's own formulas.

    EI(x) = E[max(incumbent - loss(x), 0)] * P(every margin(x) >= 0) * P(the run works)

It follows Jones, Schonlau and Welch (1998), and Gardner et al. (2014) for the constraints. With several objectives the
first factor is the expected gain in hypervolume. It is computed as a logarithm, which keeps a slope where the value
itself would underflow.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr

from sopt.backends import tuning
from sopt.backends.acquisition.expected_excess import log_expected_excess
from sopt.backends.acquisition.hypervolume_improvement import HypervolumeImprovement
from sopt.backends.data.front import strictly_below
from sopt.backends.data.pareto import Scaling, non_dominated
from sopt.backends.models.beliefs import Beliefs
from sopt.backends.models.forecast import Spread
from sopt.backends.models.posterior import Prediction
from sopt.compiler.arrays import Floats, Points


@dataclass(frozen=True)
class Improvement:
    """The logarithm of the expected improvement. While no design is feasible, it is that of the chance to be."""

    beliefs: Beliefs
    losses: Floats  # of the feasible designs so far, with a row for each
    exploration: float = 1.0  # a factor on the models' deviations
    least_gain: float = 0.0  # A smaller gain in a single objective counts as none.
    by_size: bool = True  # If not, every gain counts as 1, which gives the probability of improvement.
    noisy: bool = False

    @cached_property
    def threshold(self) -> float | None:
        """The loss to beat, if there is one objective and a feasible design."""
        has_one = self.losses.shape[1] == 1 and len(self.losses)
        return float(self.losses.min()) - self.least_gain if has_one else None

    @cached_property
    def hypervolume(self) -> HypervolumeImprovement | None:
        if self.losses.shape[1] == 1 or not len(self.losses):
            return None
        return HypervolumeImprovement(self.losses, _scaling(self.losses), tuning.END_WEIGHT)

    def __call__(self, points: Points) -> Floats:
        mean, std = prediction = self.beliefs.predict(points)
        losses, margins = self.beliefs.forecast(points, Prediction(mean, self.exploration * std))
        feasible = log_ndtr(-margins.standardised(-1e-12)[0]).sum(axis=1)
        total = self._log_gain(losses) + feasible + self.beliefs.failures.log_chance(points)
        return np.asarray(total + self._log_noise_discount(prediction) if self.noisy else total)

    def aim(self, points: Points, optimism: float = 0.0) -> tuple[Floats, Floats]:
        """Return a smooth function that is least where the gain is greatest, and the margins.

        The loss is taken to be `optimism` deviations better than predicted, and the margins half as many.
        """
        if not (self.hypervolume or optimism):
            return self.beliefs.expected(points)
        losses, margins = self.beliefs.forecast(points, self.beliefs.predict(points))
        hoped = -self._log_gain(losses) if self.hypervolume else losses.column(0).at(-optimism)
        return hoped, margins.at(optimism / 2) if optimism else margins.median

    def _log_gain(self, losses: Spread) -> Floats:
        if self.hypervolume:
            return self.hypervolume(losses.median, losses.median - losses.low)
        if self.threshold is None:
            return np.zeros(len(losses.median))
        loss = losses.column(0)
        z, unit = loss.standardised(strictly_below(self.threshold))
        if not self.by_size:
            return np.asarray(log_ndtr(z))
        with np.errstate(all="ignore"):
            # A deviation's worth changes along a skewed distribution, so it is taken over the part that gains.
            depth = np.maximum(z, 0) + 1 / (1 + np.abs(z))
            unit = np.where(np.abs(z) < 30, (self.threshold - loss.at(z - depth)) / depth, unit)
            expected = np.log(np.fmax(unit, 1e-300)) + log_expected_excess(z)
            return np.where(z > 8, np.log(self.threshold - loss.median), expected)

    def _log_noise_discount(self, prediction: Prediction) -> Floats:
        """Return the log of the factor 1 - noise / sqrt(noise² + std²) (Huang et al., 2006).

        A run teaches little where its noise is larger than the models' doubt. So a repeat competes with a new design.
        """
        noises = self.beliefs.run_noise(prediction.mean)
        ratios = np.max(prediction.std**2 / np.where(noises > 0, noises, np.inf), axis=1, initial=0)
        return np.asarray(np.log(1 - (1 + ratios) ** -0.5 + 1e-300))


def _scaling(losses: Floats) -> Scaling:
    """Return the scales of the front, without members that pay very much in one objective for very little in another.

    Such a member would stretch the scales until the rest of the front looks like one point.
    """
    members = losses[non_dominated(losses)]
    if len(members) < tuning.SPANNING_MEMBERS:
        return Scaling.of(losses[np.argsort(Scaling.of(losses).distances(losses))[: 2 * tuning.SPANNING_MEMBERS]])
    scaled = Scaling.of(members).scaled(members)
    proper = members[non_dominated(scaled + tuning.LEAST_TRADE_OFF * scaled.sum(axis=1, keepdims=True))]
    return Scaling.of(proper if len(proper) > 2 else members)
