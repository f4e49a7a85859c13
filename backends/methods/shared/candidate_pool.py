"""Runs designs for the methods that fit no model, and finds new designs for them."""

from __future__ import annotations

import math
from collections.abc import Generator, Sequence
from functools import cached_property

import numpy as np

from sopt.backends.data.front import Front
from sopt.backends.data.outcome import Outcome
from sopt.backends.interface import Batch, View
from sopt.backends.methods.shared.initial_design import best_known
from sopt.backends.methods.shared.replications import compare, default_replications
from sopt.backends.methods.shared.resolution import TakenDesigns
from sopt.backends.space import minimise
from sopt.compiler.arrays import Design, Designs, Mask, as_tuples

Runs = Generator[Batch, None, list[Outcome]]

_STEP_SHARES = (0.2, 0.5, 1.0)  # of a domain. Below 1, a catalogue's row moves to one with similar columns.
_DESIGNS_PER_VARIABLE = 40  # Under noise, the budget pays for these before it pays for replications.
_SHARE_OF_FINE_MOVES = 0.75  # in a continuous space. The other moves keep their full length, and can leave a valley.
_BLOCK = 256


class CandidatePool:
    """Remembers the designs that a search has evaluated and its incumbent, and supplies new designs."""

    def __init__(self, view: View, rng: np.random.Generator, replications: int | None) -> None:
        self.view, self.rng = view, rng
        self.variables = max(1, view.space.dimension)
        affordable = default_replications(view.allowance, _DESIGNS_PER_VARIABLE * self.variables)
        self._replications = (replications or affordable) if view.problem.stochastic else 1
        # Under noise, earlier runs may have had other seeds, so they do not count as a fair comparison.
        self.known: dict[Design, Outcome] = {} if view.problem.stochastic else dict(view.outcomes)
        self._has_one_objective = len(view.problem.objectives) == 1
        # A design is run only if its explicit cost is lower than the incumbent's. Several objectives have no incumbent.
        self.incumbent = view.best if self._has_one_objective and not view.noisy else None
        self._has_cost = self._has_one_objective and view.problem.objective.explicit
        self.evaluated = 0
        self._taken = TakenDesigns(view)
        self._position = 0  # in the shuffled list of a listed space

    @property
    def batch_size(self) -> int:
        """The number of designs that keeps every worker busy."""
        return math.ceil(self.view.workers / self._replications)

    def round_up(self, count: int) -> int:
        """Return the count, rounded up to a number of designs that leaves no worker idle."""
        return self.batch_size * math.ceil(count / self.batch_size)

    def run(self, designs: Sequence[Design]) -> Runs:
        """Run the designs on common seeds, update the incumbent, and return their outcomes."""
        outcomes = yield from compare(self.view, self._taken.snap(designs), self._replications)
        self.known.update(zip(designs, outcomes))
        self.evaluated += len(designs)
        best = min(outcomes, key=lambda outcome: outcome.rank)
        is_record = best.feasible and (self.incumbent is None or best.rank < self.incumbent.rank)
        if self._has_one_objective and is_record and (yield from self._is_surely_feasible(best.design)):
            self.incumbent = best
        return outcomes

    def run_initial(self, count: int) -> Runs:
        """Run `count` first designs: the best known ones or the model's start, and then random ones."""
        designs = best_known(self.view, count)
        count = self.round_up(count)
        random = self._random(count) if len(designs) < count else []
        designs = list(dict.fromkeys(designs + random))[: max(count, len(designs))]
        return (yield from self.run_each(designs)) if designs else []

    def run_random(self, count: int) -> Runs:
        """Run `count` new random designs, or as many as can still be found."""
        outcomes: list[Outcome] = []
        while len(outcomes) < count and (designs := self._random(self.round_up(count - len(outcomes)))):
            outcomes += yield from self.run_each(designs)
        return outcomes

    def run_each(self, designs: Sequence[Design]) -> Runs:
        """Run the designs a few at a time, and skip those whose explicit cost a new incumbent has ruled out."""
        if not self._has_cost:
            return (yield from self.run(designs))
        outcomes: list[Outcome] = []
        while designs:
            incumbent, width = self.incumbent, self.batch_size
            outcomes += yield from self.run(designs[:width])
            designs = designs[width:]
            if designs and self.incumbent is not incumbent:
                designs = self.untried(np.array(designs))
        return outcomes

    def mutate(self, designs: Designs, scale: float = 1.0) -> Designs:
        """Return each design after one random, allowed move. In a continuous space, `scale` shortens most moves."""
        space, reach = self.view.space, _STEP_SHARES[self.rng.integers(len(_STEP_SHARES))]
        is_fine = space.continuous and self.rng.random() < _SHARE_OF_FINE_MOVES
        return space.nudge(designs, self.rng, reach * scale if is_fine else reach)

    def could_improve(self, designs: Designs) -> Mask:
        is_front_exact = not (self._has_one_objective or self.view.noisy)
        front = self.view.front if is_front_exact else Front(self.view.problem, [self.incumbent])
        return front.could_improve(designs)

    def untried(self, designs: Designs) -> list[Design]:
        """Return, without repeats, the designs that have not been evaluated and could beat the incumbent."""
        distinct = dict.fromkeys(as_tuples(designs[self.could_improve(designs)]))
        return [design for design in distinct if design not in self.known]

    def _is_surely_feasible(self, design: Design) -> Generator[Batch, None, bool]:
        """Replicate a new incumbent under noise, because one lucky run must not rule out every more costly design."""
        view = self.view
        if not (view.noisy and view.problem.response_constraints and self._has_cost):
            return True
        for common in sorted({max(2, self._replications), max(4, self._replications)}):
            (outcome,) = yield from compare(view, [design], common)
            self.known[design] = outcome
            if not outcome.feasible:
                return False
        return not any(margin.mean < 2 * margin.stderr for margin in view.margins(design, common))

    def _random(self, count: int) -> list[Design]:
        """Return up to `count` random untried designs. In a listed space, an empty list proves that none is left."""
        if self.view.space.listed is None:
            return self._sampled(count)
        while self._position < len(self._shuffled):
            if found := self.untried(self._shuffled[self._position : self._position + max(count, _BLOCK)]):
                return found[:count]
            self._position += max(count, _BLOCK)
        return []

    @cached_property
    def _shuffled(self) -> Designs:
        assert self.view.space.listed is not None
        return self.rng.permutation(self.view.space.listed)

    def _sampled(self, count: int) -> list[Design]:
        space, problem = self.view.space, self.view.problem
        designs = space.sample(max(count, _BLOCK), self.rng)
        found = self.untried(designs)
        # Once the incumbent is good, few random designs cost less, so each descends on the explicit cost.
        for _ in range(10 * self.variables if self._has_cost else 0):
            if len(found) >= count or not len(designs):
                break
            moved = space.nudge(designs, self.rng)
            cheaper = problem.explicit_loss(moved) < problem.explicit_loss(designs)
            designs = np.where(cheaper[:, None], moved, designs)
            found = self.untried(designs)
        if found:
            return found[:count]
        score = problem.explicit_loss if self._has_cost else lambda block: self.rng.random(len(block))
        starts = [self.incumbent.design] if self.incumbent else []
        last = minimise(
            space,
            score,
            self.rng,
            exclude=self.known,
            keep=None if self._has_cost else self.could_improve,
            starts=starts,
        )
        return self.untried(np.array([last])) if last else []
