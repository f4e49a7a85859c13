"""The first few designs, and those that an engineer would try while nothing is feasible."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sopt.backends.acquisition.candidates import best_candidate, far_design
from sopt.backends.families import families_of, height_of, level_at_height
from sopt.backends.front import Front
from sopt.backends.initial_design import count_observed, initial_size
from sopt.backends.interface import View
from sopt.backends.space import minimise
from sopt.backends.surrogate.surrogate import has_many_inputs
from sopt.compiler.arrays import Design, Designs, Floats, as_tuples

_INITIAL, _INITIAL_UNDER_NOISE = 2, 4  # designs. From there on, even a vague model chooses better than distance.
_MAX_EXTREMES = 14  # runs, after which no extreme design is tried
_MAX_FAMILIES = 3  # that are tried at their ends
_BISECTIONS = 4
_MAX_NEAR_MIDDLE_BY_CHANCE = 6  # variables


class FirstRuns:
    """Proposes designs without a model."""

    def __init__(self, view: View, rng: np.random.Generator) -> None:
        self._view, self._rng = view, rng
        self._is_large = has_many_inputs(view.space, range(len(view.space.sizes)))
        self._extremes = self._extreme_designs()

    def next_design(self) -> Design | None:
        """Return the next design of the initial ones, or `None` once the models should take over."""
        view = self._view
        runs, could_win = count_observed(view) + len(view.pending), _front(view).could_improve
        if not runs:
            return self._middle()
        if runs < initial_size(view, _MAX_EXTREMES):
            for design in self._extremes:
                if design and design not in view.taken and could_win(np.array([design]))[0]:
                    return design
        size = initial_size(view, min(view.space.dimension + 1, _INITIAL_UNDER_NOISE if view.noisy else _INITIAL))
        return self._halfway_to(design) if runs < size and (design := self.far_from_all()) else None

    def _halfway_to(self, design: Design) -> Design:
        """Move the continuous variables halfway back to the first design: a far corner says little of the rest."""
        space, levels = self._view.space, np.array([design, next(iter([*self._view.outcomes, *self._view.pending]))])
        for index in space.polytope.variables:
            levels[0, index] = space.domains[index].level_at(
                space.domains[index].coordinates(levels[:, index]).mean(0)
            )[0]
        (nearer,) = as_tuples(space.project(levels[:1]))
        return nearer if space.allows(nearer) and nearer not in self._view.taken else design

    def far_from_all(self) -> Design | None:
        """Return a design that could win, and is far from the earlier ones."""
        view = self._view
        threshold = _front(view).threshold if len(view.problem.objectives) == 1 else None
        return far_design(view, self._rng, threshold) if view.outcomes or view.pending else self._middle()

    def _middle(self) -> Design | None:
        """Return the model's start, or else a design near the middle, in which labels and rows are left to chance."""
        space, rng = self._view.space, self._rng
        if space.names_start or self._is_large:
            return space.start
        middle = space.positions(np.array([space.start]))
        has_middle = np.array([domain.ordered for domain in space.domains])[space.owners]

        def off_centre(designs: Designs) -> Floats:
            return np.asarray((space.positions(designs) - middle) ** 2 @ has_middle + 0.05 * rng.random(len(designs)))

        # No random design is near the middle in many variables, so there it descends from the best of them.
        steps = 40 * (has_middle.sum() > _MAX_NEAR_MIDDLE_BY_CHANCE)
        return best_candidate(self._view, off_centre, rng, None, exhaustive=200, samples=2000, climbers=1, steps=steps)

    def _extreme_designs(self) -> Iterator[Design | None]:
        view, space = self._view, self._view.space
        families = sorted(families_of(space).values(), key=len, reverse=True)[:_MAX_FAMILIES]
        families = [members for members in families if len(members) > 2 and not space.domains[members[0]].nominal]
        if view.problem.objective.explicit and self._is_lost():
            yield minimise(space, self._cheapness, self._rng, starts=[space.wanted], exhaustive=2000)
        for members in families:
            for height in (1.0, 0.0):
                if self._is_lost() or (self._is_large and not view.problem.response_constraints):
                    yield self._with_family_at(members, height)
            if self._is_large and view.problem.response_constraints:
                yield from self._bisect(members)

    def _bisect(self, members: list[int]) -> Iterator[Design | None]:
        """Move a whole family from the best design's height towards the cheaper end, as far as stays feasible."""
        view = self._view
        if not (view.best and view.best.feasible and view.problem.objective.explicit):
            return
        ends = [self._with_family_at(members, height) or view.best.design for height in (0.0, 1.0)]
        bad = float(view.problem.explicit_loss(np.array(ends)).argmin())
        good = float(np.mean([height_of(view.space.domains[i], np.array([view.best.design[i]])) for i in members]))
        for _ in range(_BISECTIONS):
            yield (design := self._with_family_at(members, middle := (good + bad) / 2))
            if design is None or design not in view.outcomes:
                return
            good, bad = (middle, bad) if view.outcomes[design].feasible else (good, middle)

    def _is_lost(self) -> bool:
        """Whether there have been runs, and none was feasible."""
        view = self._view
        return not (view.best and view.best.feasible) and bool(view.outcomes)

    def _cheapness(self, designs: Designs) -> Floats:
        return -np.nan_to_num(self._view.problem.explicit_loss(designs), posinf=-np.inf)

    def _with_family_at(self, members: list[int], height: float) -> Design | None:
        space, best = self._view.space, self._view.best
        design = np.array([best.design if best else space.start])
        design[0, members] = [level_at_height(space.domains[index], np.array([height]))[0] for index in members]
        return space.nearest(as_tuples(design)[0]) if not space.allowed(design)[0] else as_tuples(design)[0]


def _front(view: View) -> Front:
    """Return the front that rules out dearer designs. Under noise none does, since a run may have been lucky."""
    return Front(view.problem) if view.noisy else view.front
