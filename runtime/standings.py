"""Under noise: which of the designs that were run is likely best, and which may yet beat it."""

from __future__ import annotations

from collections.abc import Container
from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from sopt.backends.seam import by_rank
from sopt.backends.surrogate.surrogate import Surrogate
from sopt.backends.threads import one_thread
from sopt.compiler.arrays import Design, as_tuples, distinct
from sopt.compiler.graph.operations import TOLERANCE
from sopt.runtime.assessment import Standing, assess
from sopt.runtime.evidence import Evidence
from sopt.runtime.intervals import half_width

_SHORTLIST = 4
_ALWAYS_RANKED = 50
_MOST_EQUALS = 5000
_IN_DOUBT = 0.1  # the chance of being feasible and better than the leader, above which a rival is run again
_AMPLE = 4.0  # a margin, in deviations of one run, that is not worth replications to improve on


def standings_of(evidence: Evidence) -> Standings:
    """Worked out once for the same runs."""
    return _cached(evidence, len(evidence.outcomes), sum(len(sample.runs) for sample in evidence.tried))


@lru_cache(maxsize=1)
def _cached(evidence: Evidence, designs: int, runs: int) -> Standings:
    return Standings(evidence)


class Standings:
    """The designs that were run, best first."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        self.all: list[Standing] = []
        usable = by_rank(evidence)
        if usable:
            with one_thread():
                self._surrogate = Surrogate.fitted(evidence)
                modelled = {
                    design for model in self._surrogate.models.values() for design in as_tuples(model.data.designs)
                }
                designs = [o.design for place, o in enumerate(usable) if place < _ALWAYS_RANKED or o.design in modelled]
                self.all = sorted(assess(self._surrogate, np.array(designs)), key=lambda standing: standing.loss)

    def leader(self, replications: int, risk: float, power: float, without: Container[Design] = ()) -> Standing | None:
        """The best that the replications would confirm with that chance; else the likeliest to be confirmed."""
        open_still = [standing for standing in self.all if standing.design not in without]
        likely = [standing for standing in open_still if standing.power(replications, risk) >= power]
        if not likely:
            return max(open_still, key=lambda standing: float(standing.power(replications, risk)), default=None)
        tied = [s for s in likely if s.loss - likely[0].loss <= TOLERANCE * abs(s.loss)]
        leader = max(tied, key=lambda standing: standing.margin - standing.margin_error / 2)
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

    def untried_equals(self, leader: Standing) -> list[Design]:
        """The few with the leader's explicit objective that have not been run, and may have a safer margin."""
        problem, space = self._evidence.problem, self._evidence.space
        if not (problem.objective.explicit and problem.limits):
            return []
        designs = (
            distinct(space.around(leader.design, np.random.default_rng(0))) if space.listed is None else space.listed
        )
        designs = designs[np.abs(problem.explicit_loss(designs) - leader.loss) <= TOLERANCE * abs(leader.loss)]
        untried = [design for design in as_tuples(designs[:_MOST_EQUALS]) if design not in self._evidence.outcomes]
        if not untried:
            return []
        with one_thread():
            equals = assess(self._surrogate, np.array(untried))
        # Where few look feasible, a run of each is cheaper than trusting the models.
        likely = [each for each in equals if each.chance > 0.5]
        if not 0 < len(likely) <= _SHORTLIST:
            likely = [each for each in equals if each.chance * _safer(each, leader) > _IN_DOUBT]
        return [each.design for each in sorted(likely, key=lambda each: -_safer(each, leader))[: _SHORTLIST - 1]]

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
        return _safer(rival, leader) * (leader.safety < _AMPLE)


def _safer(rival: Standing, leader: Standing) -> float:
    """The chance that the rival's margin is the safer one, by enough to matter."""
    blur = np.hypot(rival.margin_error, leader.margin_error) + 1e-100
    return float(ndtr((rival.margin - leader.margin - 0.05 * abs(leader.margin)) / blur))
