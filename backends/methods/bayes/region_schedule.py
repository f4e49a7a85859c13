"""Where to look next: everywhere, close to the best design, or in another valley."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from sopt.backends.front import by_rank
from sopt.backends.interface import Data, View
from sopt.backends.outcome import Outcome
from sopt.backends.space import Space
from sopt.compiler.arrays import Design, Designs, Points

Scope = Literal["everywhere", "nearby", "elsewhere"]

# How many runs without a gain a scope waits: before its first turn, for each variable, and between later turns.
_PATIENCE: dict[Scope, tuple[float, float]] = {"everywhere": (0, 1), "nearby": (2.5, 5), "elsewhere": (5, 4)}
_EXPLORATION_SCALES = (0.5, 0.75, 1.1, 1.7)
_MISSES_A_VALLEY = 4  # in a row, after which a valley is abandoned
_VALLEYS_AMONG = 150  # of the best designs
_LEAST_GAINS = (0, 1e-4, 1e-3, 1e-2, 1e-3)  # as shares of the loss's scale
_NEGLIGIBLE = 3e-5  # In continuous variables a smaller gain counts as none.


class Focus(NamedTuple):
    """The runs nearest to a design, and the box around it that they span."""

    data: dict[int, Data]
    box: Points  # the lowest and the highest levels

    @staticmethod
    def around(centre: Outcome, data: dict[int, Data], space: Space) -> Focus:
        here, count = np.array(centre.design), neighbourhood_size(space)
        near = {}
        for index, rows in data.items():
            distances = space.squared_distances(rows.designs, here)
            near[index] = rows.rows(np.argsort(distances, kind="stable")[:count])
        closest = np.concatenate([rows.designs[: max(2, count // 2)] for rows in near.values()])
        sizes = np.array(space.sizes)
        reach = np.where([domain.ordered for domain in space.domains], np.abs(closest - here).max(axis=0) + 1, sizes)
        return Focus(near, np.clip([here - reach, here + reach], 0, sizes - 1).astype(np.int64))

    @property
    def region(self) -> Designs:
        return np.concatenate([*(rows.designs for rows in self.data.values()), self.box])


def neighbourhood_size(space: Space) -> int:
    """Return how many runs a local model gets: enough for a quadratic, or for a plane among many variables."""
    count = space.dimension
    return min((count + 1) * (count + 2) // 2 + 4, 2 * count + 30)


def _loss_scale(view: View) -> float:
    """Return what a gain is measured against: the best loss, or how much worse a typical run is if that is less."""
    assert view.best
    losses = [outcome.loss for outcome in view.outcomes.values() if outcome.usable]
    return min(abs(view.best.loss), float(np.std(losses)))


class RegionSchedule:
    """Stays with a scope while its runs gain, and turns to the others as it stalls."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._stalls = dict.fromkeys(_PATIENCE, 0.0)
        self._awaited: list[tuple[Design, Scope, Outcome]] = []
        self._valley: Outcome | None = None
        self._valley_stall = 0
        self._abandoned: set[Design] = set()

    @property
    def exploration_scale(self) -> float:
        """A factor on the models' deviations. It is small after a gain, and each run without one explores more."""
        return 1.0 if self._view.noisy else self._in_cycle(_EXPLORATION_SCALES)

    @property
    def least_gain(self) -> float:
        """The gain that the next run should aim at, so that continuous variables are not polished without end."""
        view = self._view
        return self._in_cycle(_LEAST_GAINS) * _loss_scale(view) if view.space.continuous and not view.noisy else 0.0

    def _in_cycle(self, values: Sequence[float]) -> float:
        return values[int(self._stalls["everywhere"]) % len(values)]

    def choose(self) -> tuple[Scope, Outcome]:
        """Return the scope, and the outcome that the next run should beat."""
        view = self._view
        assert view.best
        self._settle()
        scopes: Sequence[Scope] = ["everywhere"]
        if not view.noisy and len(view.outcomes) > neighbourhood_size(view.space) + 3:
            scopes = ["everywhere", "nearby"] if view.problem.objective.explicit else list(_PATIENCE)
        scope = min(scopes, key=self._turn)
        if scope == "elsewhere":
            self._valley = self._valley or self._another_valley()
            if self._valley:
                return scope, self._valley
            self.missed(scope)
        return ("everywhere" if scope == "elsewhere" else scope), view.best

    def _turn(self, scope: Scope) -> float:
        first, between = _PATIENCE[scope]
        return first * (min(len(self._view.space.sizes), 12) + 3) + between * self._stalls[scope]

    def expect(self, design: Design, scope: Scope, incumbent: Outcome) -> None:
        self._awaited.append((design, scope, incumbent))

    def missed(self, scope: Scope) -> None:
        self._stalls[scope] += 1
        if scope == "elsewhere" and self._valley:
            self._valley_stall += 1
            if self._valley_stall >= _MISSES_A_VALLEY:
                self._abandoned.add(self._valley.design)
                self._valley, self._valley_stall = None, 0

    def _settle(self) -> None:
        outcomes, best = self._view.outcomes, self._view.best
        ended = [entry for entry in self._awaited if entry[0] in outcomes]
        self._awaited = [entry for entry in self._awaited if entry[0] not in outcomes]
        for design, scope, incumbent in ended:
            outcome = outcomes[design]
            negligible = _NEGLIGIBLE * _loss_scale(self._view) * (self._view.space.continuous and incumbent.feasible)
            if not outcome.rank < (incumbent.violation, incumbent.loss - negligible):
                self.missed(scope)
            elif best and best.design == design:
                self._stalls = {other: 0.0 if other == scope else stall / 2 for other, stall in self._stalls.items()}
                if scope == "elsewhere":
                    self._stalls, self._valley = dict.fromkeys(_PATIENCE, 0.0), None
            elif scope == "elsewhere":
                self._valley, self._valley_stall = outcome, 0

    def _another_valley(self) -> Outcome | None:
        """Return a good design that is far from every better one."""
        ranked = by_rank(self._view.outcomes.values())
        ranked = ranked[: min(_VALLEYS_AMONG, 4 * len(ranked) // 5)]
        if len(ranked) < 2:
            return None
        positions = self._view.space.positions(np.array([outcome.design for outcome in ranked]))
        distances = np.linalg.norm(positions[:, None] - positions, axis=2)
        to_better = np.where(np.tri(len(ranked), k=-1, dtype=bool), distances, np.inf).min(axis=1)
        worth = to_better * (1 - 0.5 * np.arange(len(ranked)) / len(ranked))
        rows = [row for row in np.argsort(-worth, kind="stable") if row and ranked[row].design not in self._abandoned]
        return ranked[rows[0]] if rows else None
