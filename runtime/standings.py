"""Under noise: which of the designs that were run is likely best, and what it would take to confirm it."""

from __future__ import annotations

from collections.abc import Container
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtrit

from sopt.backends.surrogate.response import Prediction
from sopt.backends.surrogate.surrogate import Surrogate
from sopt.backends.threads import one_thread
from sopt.compiler.arrays import Design, Floats, as_tuples
from sopt.compiler.graph.operations import TOLERANCE
from sopt.runtime.evidence import Evidence
from sopt.runtime.intervals import half_width

_DRAWS = 200
_SURE = 50.0  # standard deviations: a margin that noise cannot touch
_SHORTLIST = 4
_IN_DOUBT = 0.1  # the chance of being feasible and better than the leader, above which a rival is run again


class Standing(NamedTuple):
    design: Design
    loss: float
    loss_error: float
    chance: float  # of being feasible
    safety: float  # its tightest margin, in standard deviations of one run
    safety_error: float

    def power(self, replications: int | Floats, risk: float) -> Floats:
        """The chance that so many fresh replications would confirm it."""
        needed = stdtrit(np.maximum(replications - 1, 1), 1 - risk)
        blur = 1 + replications * self.safety_error**2 + needed**2 / (2 * np.maximum(replications - 1, 1))
        return np.asarray(ndtr((self.safety * np.sqrt(replications) - needed) / np.sqrt(blur)))


class Standings:
    """The designs by what models of the responses believe, so that a lucky run counts for little."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        with one_thread():
            self.all = sorted(_standings(evidence), key=lambda standing: standing.loss)

    def leader(self, replications: int, risk: float, power: float, without: Container[Design] = ()) -> Standing | None:
        """The best that the replications would confirm with that chance; else the likeliest to be confirmed."""
        open_still = [standing for standing in self.all if standing.design not in without]
        likely = [standing for standing in open_still if standing.power(replications, risk) >= power]
        if not likely:
            return max(open_still, key=lambda standing: float(standing.power(replications, risk)), default=None)
        tied = [s for s in likely if s.loss - likely[0].loss <= TOLERANCE * abs(s.loss)]
        leader = max(tied, key=lambda standing: standing.safety - standing.safety_error / 2)
        for rival in sorted(likely[: 3 * _SHORTLIST], key=lambda rival: -self.shared_seeds(rival.design)):
            if self._beats(rival.design, leader.design):
                leader = rival
        return leader

    def rivals(self, leader: Standing) -> list[Standing]:
        """The few that may yet prove feasible and better, or as good and safer."""
        threats = [
            (self._threat(rival, leader), rival)
            for rival in self.all
            if rival is not leader and rival.chance > _IN_DOUBT
        ]
        likeliest = [rival for threat, rival in sorted(threats, key=lambda pair: -pair[0]) if threat > _IN_DOUBT]
        return [rival for rival in likeliest[: 3 * _SHORTLIST] if not self._beats(leader.design, rival.design)][
            : _SHORTLIST - 1
        ]

    def shared_seeds(self, design: Design) -> int:
        """How many of the common seeds, from the first on, the design has been run on."""
        evidence, counts = self._evidence, []
        for box, sample in zip(evidence.problem.boxes, evidence.samples(design)):
            if box.simulator.stochastic:
                used = {run.seed for run in sample.runs}
                common = evidence.seeds.common(box.simulator.name, len(used) + 1)
                counts.append(next(index for index, seed in enumerate(common) if seed not in used))
        return min(counts, default=0)

    def _beats(self, design: Design, other: Design) -> bool:
        """Common seeds can tell two designs apart long before their models can."""
        shared = min(self.shared_seeds(design), self.shared_seeds(other))
        if shared < 3 or design == other or self._evidence.problem.objective.explicit:
            return False
        gap = self._evidence.difference(design, other, shared)
        return gap.mean + half_width(gap, 0.9) < 0

    @staticmethod
    def _threat(rival: Standing, leader: Standing) -> float:
        gain, error = leader.loss - rival.loss, float(np.hypot(rival.loss_error, leader.loss_error))
        if error > TOLERANCE * abs(leader.loss):
            return rival.chance * float(ndtr(gain / error))
        if abs(gain) > TOLERANCE * abs(leader.loss):
            return rival.chance * (gain > 0)
        blur = np.hypot(rival.safety_error, leader.safety_error) + 1e-9
        return float(ndtr((rival.safety - leader.safety) / blur)) * (leader.safety < 2)


def _standings(evidence: Evidence) -> list[Standing]:
    usable = sorted((outcome for outcome in evidence.outcomes.values() if outcome.usable), key=lambda o: o.rank)
    if not usable:
        return []
    surrogate = Surrogate.fitted(evidence)
    modelled = {design for model in surrogate.models.values() for design in as_tuples(model.data.designs)}
    designs = np.array([o.design for place, o in enumerate(usable) if place < 50 or o.design in modelled])
    beliefs = surrogate.believe(designs)
    believed = surrogate.judge(designs, beliefs, _DRAWS)
    one_run = {
        index: Prediction(belief.mean, _run_noise(surrogate, index, designs)) for index, belief in beliefs.items()
    }
    with np.errstate(all="ignore"):
        noise = surrogate.judge(designs, one_run, _DRAWS).margins.std(axis=0)
        margin, margin_error = believed.margins.mean(axis=0), believed.margins.std(axis=0)
        is_noisy = noise > 1e-12 * np.abs(margin)
        safety = np.nan_to_num(
            np.clip(np.where(is_noisy, margin / noise, np.where(margin >= 0, _SURE, -_SURE)), -_SURE, _SURE), nan=-_SURE
        )
        safety_error = np.nan_to_num(np.where(is_noisy, margin_error / noise, 0.0))
        losses = np.nan_to_num(np.quantile(believed.loss, [0.16, 0.5, 0.84], axis=0), nan=np.inf)
    standings = []
    for row, design in enumerate(as_tuples(designs)):
        margins = zip(safety[row].tolist(), safety_error[row].tolist())
        tightest = min(margins, key=lambda pair: pair[0] / (0.2 + pair[1]), default=(_SURE, 0.0))
        low, middle, high = losses[:, row].tolist()
        standings.append(Standing(design, middle, (high - low) / 2, float(believed.feasible[:, row].mean()), *tightest))
    return standings


def _run_noise(surrogate: Surrogate, response: int, designs: np.ndarray) -> Floats:
    """The deviation of one run at each design, on the warped scale: the model's, moved towards the design's own."""
    model, prior_freedom = surrogate.models[response], 4
    data = model.data
    given = np.isfinite(data.variances)
    slopes = model.warp.slope(data.means)
    pooled = (prior_freedom * model.noise + data.scatter * slopes * slopes) / (prior_freedom + data.counts - 1)
    variances = np.where(given, np.nan_to_num(data.variances) * data.counts * slopes * slopes, pooled)
    own = dict(zip(as_tuples(data.designs), variances))
    return np.sqrt([own.get(design, np.median(variances)) for design in as_tuples(designs)])
