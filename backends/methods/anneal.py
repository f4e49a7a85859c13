"""Simulated annealing, as Stuckman, Evans and Mollaghasemi (1991) outline it."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass

import numpy as np

from sopt.backends.data.outcome import Outcome
from sopt.backends.interface import Batch, Proposal, Step, View
from sopt.backends.methods.options import option
from sopt.backends.methods.shared.candidate_pool import CandidatePool
from sopt.backends.methods.shared.replications import replications_option
from sopt.backends.methods.shared.resolution import StepSize
from sopt.backends.methods.shared.scalarisation import one_objective_at_a_time
from sopt.compiler.arrays import Design, as_tuples

# The temperature after some stages, as a share of the starting one.
SCHEDULES: dict[str, Callable[[float], float]] = {
    "cauchy": lambda stages: 1 / (1 + stages),
    "boltzmann": lambda stages: 1 / math.log2(2 + stages),
}
_STAGES = 30  # in one cooling
_REMEMBERED_RISES = 200
_FIRST_DRAW, _MAX_DRAW = 16, 256  # neighbours that are drawn at a time
_MAX_MOVES = 3  # A step combines several moves once all single moves lead to known designs.
_CONTINUOUS_BITS = 6  # For the patience of a descent, a continuous variable counts as one of 2^6 levels.
# Continuous steps grow after a success and shrink after a miss. They stay as they are if about one in four succeeds.
_GROWTH, _SHRINKAGE = 1.3, 0.92


@dataclass(frozen=True)
class Anneal:
    """Walks from design to design, uphill ever less often. For cheap simulators and budgets of thousands."""

    schedule: str = option(
        "cauchy", "How it cools: as 1/k (cauchy), or far more slowly, as 1/log k (boltzmann).", among=list(SCHEDULES)
    )
    acceptance: float = option(
        0.3, "The chance of taking a typical uphill step at first. It sets the starting temperature.", high=0.99
    )
    replications: int | None = replications_option()

    def propose(self, view: View, rng: np.random.Generator) -> Iterator[Proposal]:
        return one_objective_at_a_time(self._search, view, rng, length=2 * view.space.dimension)

    def _search(self, view: View, rng: np.random.Generator) -> Iterator[Proposal]:
        pool = CandidatePool(view, rng, self.replications)
        count = min(pool.variables + 2, 10)
        starts = yield from pool.run_initial(count)
        stage = max(1.0, pool.variables / 4)  # designs for each stage of a cooling
        record: Outcome | None = None
        while starts:
            began, first = pool.evaluated, min(starts, key=lambda outcome: outcome.rank)
            if first.usable:
                chain = _Chain(pool, first)
                yield from chain.set_temperature(self.acceptance)
                yield from chain.cool(SCHEDULES[self.schedule], stage)
                yield from chain.quench()
                yield chain.summary(first, pool.evaluated - began)
                if pool.evaluated - began >= _STAGES * stage:
                    stage *= 1.5
                record = min(record or chain.best, chain.best, key=lambda outcome: outcome.rank)
                # After an improvement the walk goes on. Otherwise the best design and random starts take turns.
                if not chain.is_stuck and (chain.best.rank < first.rank or record.rank < first.rank):
                    starts = [chain.best if chain.best.rank < first.rank else record]
                    continue
            # If the walks find few new designs, more random designs are run between them.
            count = min(2 * count, _MAX_DRAW) if pool.evaluated - began < count else count
            starts = yield from pool.run_random(count)


class _Chain:
    """One annealing walk. It compares designs by their violation, and by their loss where the violations are equal."""

    def __init__(self, pool: CandidatePool, start: Outcome) -> None:
        self._pool, self.best, self.is_stuck = pool, start, False
        self._rises: list[deque[float]] = [deque(maxlen=_REMEMBERED_RISES) for _ in start.rank]
        self._temperatures = [0.0 for _ in start.rank]
        self._step_size = StepSize(first=1.0, largest=1.0)
        self._move_to(start)

    def set_temperature(self, acceptance: float) -> Iterator[Batch]:
        """Descend for a while, and set the starting temperatures from the uphill steps that were seen."""
        until = self._pool.evaluated + min(6 + 2 * self._pool.variables, 40)
        while self._pool.evaluated < until and not self.is_stuck:
            yield from self._step(0.0)
        if acceptance:
            self._temperatures = [float(np.median(rises or 0.0)) / -math.log(acceptance) for rises in self._rises]

    def cool(self, schedule: Callable[[float], float], stage: float) -> Iterator[Batch]:
        """Walk through all stages of the schedule. Each stage evaluates `stage` designs."""
        began = self._pool.evaluated
        while (stages := (self._pool.evaluated - began) / stage) < _STAGES and not self.is_stuck:
            yield from self._step(schedule(stages))

    def quench(self) -> Iterator[Batch]:
        """Descend from the best design of the walk, until many steps in a row bring no improvement."""
        pool = self._pool
        self._move_to(self.best)
        domains = pool.view.space.domains
        patience = round(2 * sum(_CONTINUOUS_BITS if d.continuous else math.log2(d.size) for d in domains))
        until = pool.evaluated + patience
        while pool.evaluated < until and not self.is_stuck:
            best = self.best
            yield from self._step(0.0)
            if self.best is not best:
                until = pool.evaluated + patience

    def summary(self, first: Outcome, designs: int) -> Step:
        return Step(
            "coolings",
            {
                "from": first.design,
                "temperature": self._temperatures[1] or self._temperatures[0],
                "designs": designs,
                "best": self.best.design,
            },
        )

    def _step(self, cooling: float) -> Generator[Batch, None, None]:
        """Run a new neighbour on each worker, and perhaps move to the best. `cooling` scales the temperatures."""
        pool = self._pool
        batch: dict[Design, None] = {}
        # A move to a known design costs no run. Only one is made in a step, or the walk could circle for ever.
        may_move = True
        while len(batch) < pool.batch_size and (design := next(self._neighbours, None)):
            if (known := pool.known.get(design)) is None:
                batch[design] = None
            elif may_move and not batch and design != self._current.design and self._accepts(known, cooling):
                self._move_to(known)
                may_move = False
        self.is_stuck = not batch
        if batch:
            outcome = min((yield from pool.run(list(batch))), key=lambda outcome: outcome.rank)
            self._step_size.scale(_GROWTH if outcome.rank < self._current.rank else _SHRINKAGE)
            if self._accepts(outcome, cooling) or outcome is pool.incumbent:
                self._move_to(outcome)

    def _accepts(self, outcome: Outcome, cooling: float) -> bool:
        """Apply the Metropolis rule: accept a rise with the probability exp(-rise / temperature)."""
        if not outcome.usable:
            return False
        part = int(outcome.violation == self._current.violation)
        rise = outcome.rank[part] - self._current.rank[part]
        if rise <= 0:
            return True
        self._rises[part].append(rise)
        return rise < cooling * self._temperatures[part] * self._pool.rng.standard_exponential()

    def _move_to(self, outcome: Outcome) -> None:
        self._current, self._neighbours = outcome, self._around(outcome.design)
        if outcome.rank < self.best.rank:
            self.best = outcome

    def _around(self, design: Design) -> Iterator[Design]:
        """Yield random neighbours that could be better. They lie further away as the near ones run out."""
        pool, count, moves = self._pool, _FIRST_DRAW, 1
        offered: set[Design] = set()
        while moves <= _MAX_MOVES:
            drawn = np.tile(np.array(design, np.int64), (count, 1))
            for _ in range(moves):
                drawn = pool.mutate(drawn, self._step_size.share)
            neighbours = as_tuples(drawn[pool.could_improve(drawn)])
            is_exhausted = sum(each not in pool.known and each not in offered for each in neighbours) <= count // 32
            offered.update(neighbours)  # Those that wait in a batch for several workers are not known yet.
            yield from neighbours
            moves += is_exhausted and count == _MAX_DRAW
            count = min(4 * count, _MAX_DRAW)
