"""Genetic search, steady-state or generational, as Stuckman, Evans and Mollaghasemi (1991) outline it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sopt.backends.options import option
from sopt.backends.scout import Scout, replications_option
from sopt.backends.seam import Outcome, Proposal, Step, View
from sopt.compiler.arrays import Design, Designs

# A parent is the fittest of so many random members. Where the worst are not culled, this alone must select.
_CONTESTANTS = {"steady": 2, "generational": 4}
_LARGEST_POPULATION = 512
_BLENDED = 0.4  # the share of offspring that lie on the line through their parents
_OVERSHOOT = 0.5  # how far past the fitter parent that line goes, as a share of their distance
_MOST_MUTATIONS = 4  # of an offspring that turns out to be nothing new
_PATIENCE = 15  # generations without a better design, at least, before it starts anew


@dataclass(frozen=True)
class Genetic:
    """Breeds new designs from a population of good ones. For cheap simulators and budgets of thousands."""

    variant: str = option(
        "steady",
        "steady: each offspring replaces the worst member; generational: a brood replaces all but the best.",
        among=list(_CONTESTANTS),
    )
    population: int | None = option(
        None, "Its size; by default it fits the budget, and doubles at each new start.", kind=int, low=2, high=100_000
    )
    mutation: float = option(0.5, "The chance that an offspring makes a random move.", high=1)
    replications: int | None = replications_option()

    def propose(self, view: View, rng: np.random.Generator) -> Iterator[Proposal]:
        scout = Scout(view, rng, self.replications)
        size = self.population or max(scout.width, min(32, max(6, round(math.sqrt(view.allowance) / 2))))
        founders = yield from scout.begin(size)
        while founders:
            began, population = scout.judged, _Population(scout, founders, size)
            yield from self._evolve(scout, population)
            if population.best.usable:
                yield Step(
                    "populations", {"size": size, "offspring": scout.judged - began, "best": population.best.design}
                )
            size = self.population or max(size, min(2 * size, _LARGEST_POPULATION))
            founders = yield from scout.explore(size)

    def _evolve(self, scout: Scout, population: _Population) -> Iterator[Proposal]:
        """Until it breeds nothing new, or has long bred nothing better."""
        is_steady = self.variant == "steady"
        # A steady population is bred from a few offspring at a time: one by one would cost more than a cheap run.
        brood = scout.rounded(max(4, population.size // 4) if is_steady else population.size)
        patience = max(_PATIENCE * population.size, 50 * scout.variables)
        until = scout.judged + patience
        while scout.judged < until and population.best.usable:
            offspring = population.breed(brood, self.mutation, _CONTESTANTS[self.variant])
            if not offspring:
                return
            best, outcomes = population.best, (yield from scout.run_each(offspring))
            population.admit(
                outcomes, survivors=population.size if is_steady else max(1, population.size - len(outcomes))
            )
            if population.best.rank < best.rank:
                until = scout.judged + patience


class _Population:
    def __init__(self, scout: Scout, founders: list[Outcome], size: int) -> None:
        self._scout, self._space, self._rng, self.size = scout, scout.view.space, scout.rng, size
        self._ordered = np.array([domain.ordered for domain in self._space.domains])
        self._members: list[Outcome] = []  # the fittest first
        self.admit(founders, survivors=0)

    @property
    def best(self) -> Outcome:
        return self._members[0]

    def admit(self, newcomers: list[Outcome], survivors: int) -> None:
        """Newcomers win ties, so that it drifts over a plateau. What costs more than the rival comes last."""
        members = newcomers + self._members[:survivors]
        designs = np.array([member.design for member in members], np.int64)
        hopeful = self._scout.promising(designs).tolist()
        fitness = [
            (not member.usable, not (hope or member is self._scout.rival), member.rank)
            for member, hope in zip(members, hopeful)
        ]
        order = sorted(range(len(members)), key=fitness.__getitem__)[: self.size]
        self._members, self._designs = [members[place] for place in order], designs[order]

    def breed(self, count: int, mutation: float, contestants: int) -> list[Design]:
        """Up to `count` offspring that are allowed and worth a run."""
        drawn = max(32, 3 * count)
        places = self._rng.integers(len(self._members), size=(contestants, 2, drawn))
        fitter, other = np.sort(places.min(axis=0), axis=0)
        offspring = self._cross(self._designs[fitter], self._designs[other])
        mutated = self._rng.random(drawn) < mutation
        offspring = np.where(mutated[:, None], self._scout.nudge(offspring), offspring)
        found = self._scout.new(offspring)
        for _ in range(_MOST_MUTATIONS):
            if len(found) >= count:
                break
            offspring = self._scout.nudge(offspring)
            found = list(dict.fromkeys(found + self._scout.new(offspring)))
        return found[:count]

    def _cross(self, fitter: Designs, other: Designs) -> Designs:
        """Each variable from either parent; or, for some offspring, the ordered ones from the line through both."""
        rng, space = self._rng, self._space
        mixed = np.where(rng.random(fitter.shape) < 0.5, fitter, other)
        share = rng.uniform(-_OVERSHOOT, 1, (len(fitter), 1))
        between = fitter + np.rint(share * (other - fitter)).astype(np.int64)
        blended = (rng.random((len(fitter), 1)) < _BLENDED) & self._ordered
        offspring = np.where(blended, np.clip(between, 0, np.subtract(space.sizes, 1)), mixed)
        allowed = space.allowed(offspring)
        if allowed.mean() < 0.5:
            offspring = space.repair(offspring, rng, rounds=1)
            allowed = space.allowed(offspring)
        return np.where(allowed[:, None], offspring, fitter)
