"""All that the runs have shown. Methods read it through `View`."""

from __future__ import annotations

from collections import ChainMap, Counter
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from functools import cache
from itertools import compress
from operator import attrgetter
from typing import Any

import numpy as np

from sopt.backends.seam import Data, Interval, Outcome
from sopt.backends.terms import Terms
from sopt.compiler.arrays import Design
from sopt.compiler.problem import Problem
from sopt.compiler.space import Space
from sopt.runtime.estimate import Estimate
from sopt.runtime.intervals import Measurement, difference
from sopt.runtime.runs import Run, Sample
from sopt.runtime.seeds import Seeds


class Evidence:
    def __init__(self, problem: Problem, space: Space, seeds: Seeds, warn: Callable[[str], None]) -> None:
        self.problem, self.space, self.seeds = problem, space, seeds
        self.allowance, self.workers = 0, 1
        self.noisy = problem.stochastic
        self.terms = cache(lambda response: Terms(problem.responses[response], space, warn))
        self.in_flight: Counter[Design] = Counter()
        self.tried: list[Sample] = []  # in the order of their first runs
        self._labels = [[output.label for output in box.simulator.outputs] for box in problem.boxes]
        self._columns = np.argsort([response for box in problem.boxes for response in box.responses])
        self._by_input: list[dict[str, Sample]] = [{} for _ in problem.boxes]
        self._by_design: dict[Design, list[Sample]] = {}
        self._outcomes: dict[Design, Outcome] = {}
        self._taken = ChainMap[Design, Any](self._outcomes, self.in_flight)
        self._stale: dict[Design, None] = {}
        self._best: Outcome | None = None

    def samples(self, design: Design) -> list[Sample]:
        """Each simulator's runs at this design. Asking is what makes a design share the runs of another."""
        samples = self._by_design.get(design)
        if samples is None:
            samples = [self.sample(index, box.inputs.signature(design)) for index, box in enumerate(self.problem.boxes)]
            for sample in samples:
                sample.designs.append(design)
            self._by_design[design] = samples
            self._stale[design] = None
        return samples

    def sample(self, box: int, signature: str) -> Sample:
        if (sample := self._by_input[box].get(signature)) is None:
            sample = self._by_input[box][signature] = Sample(box, signature, self._labels[box])
        return sample

    def add(self, sample: Sample, run: Run) -> None:
        if not sample.runs:
            self.tried.append(sample)
        sample.add(run)
        for value in run.reading.values.values():
            self.noisy |= isinstance(value, Estimate) and value.stderr > 0
        for design in sample.designs:
            self._stale[design] = None

    @property
    def outcomes(self) -> Mapping[Design, Outcome]:
        self.refresh()
        return self._outcomes

    @property
    def best(self) -> Outcome | None:
        self.refresh()
        return self._best

    @property
    def pending(self) -> Sequence[Design]:
        return list(self.in_flight)

    @property
    def taken(self) -> Container[Design]:
        self.refresh()
        return self._taken

    def data(self, response: int) -> Data:
        box = self.problem.responses[response].box
        column = self.problem.boxes[box].responses.index(response)
        samples = [sample for sample in self.tried if sample.box == box and sample.usable and sample.designs]
        designs = self.space.stacked([sample.designs[0] for sample in samples])
        means, observations, scatter = np.array([sample.sums[column] for sample in samples]).reshape(-1, 3).T
        counts = np.array([len(sample.good) for sample in samples], np.float64)
        given = observations > counts
        variances = np.where(given, scatter / np.maximum(observations * (observations - 1), 1), np.nan)
        return Data(designs, means, counts, np.where(given, 0.0, scatter), variances)

    def paired(self, design: Design, common: int) -> Outcome:
        samples = self.samples(design)
        outcome = self.outcomes.get(design) or self._unusable(design, samples)
        measured = self.measure(design, common) if self.problem.stochastic and outcome.usable else None
        return outcome if measured is None else self._judged([design], measured.means[None], [common])[0]

    def intervals(self, design: Design, common: int) -> list[Interval]:
        measured = self.measure(design, common)
        return measured.formulas if measured else [Interval(np.nan, np.inf, 0)] * (1 + len(self.problem.limits))

    def difference(self, design: Design, other: Design, common: int) -> Interval:
        first, second = self.measure(design, common), self.measure(other, common)
        return difference(first, second) if first and second else Interval(np.nan, np.inf, 0)

    def measure(self, design: Design, common: int = 0) -> Measurement | None:
        """By its runs on the first common seeds, or by all if it has none of those."""
        runs = []
        for box, sample in zip(self.problem.boxes, self.samples(design)):
            seeds = set(self.seeds.common(box.simulator.name, common))
            runs.append([run for run in sample.good if run.seed in seeds] or sample.good)
        return Measurement(self.problem, design, runs) if all(runs) else None

    def refresh(self) -> None:
        """Judges the designs whose runs have changed, all at once."""
        if not self._stale:
            return
        ready = [design for design in self._stale if _settled(self._by_design[design])]
        if ready and self.space.constraints:
            ready = list(compress(ready, self.space.allowed(np.array(ready))))
        fresh = self._outcomes_of(ready)
        self._outcomes.update(fresh)
        rivals: Iterable[Outcome] = fresh.values()
        if self._best:
            again = fresh.get(self._best.design, self._best)
            rivals = [again, *rivals] if again.rank <= self._best.rank else self._outcomes.values()
        self._best = min((outcome for outcome in rivals if outcome.usable), key=attrgetter("rank"), default=None)
        self._stale.clear()  # last, so that Ctrl-C in here loses nothing

    def _outcomes_of(self, designs: Sequence[Design]) -> dict[Design, Outcome]:
        samples = self._by_design
        usable = [design for design in designs if all(sample.usable for sample in samples[design])]
        means = [[mean for sample in samples[design] for mean in sample.means] for design in usable]
        runs = [max((len(sample.good) for sample in samples[design]), default=0) for design in usable]
        judged = dict(zip(usable, self._judged(usable, np.array(means)[:, self._columns], runs))) if usable else {}
        return {design: judged.get(design) or self._unusable(design, samples[design]) for design in designs}

    def _judged(self, designs: Sequence[Design], means: np.ndarray, runs: Sequence[int]) -> list[Outcome]:
        verdicts = self.problem.judge(np.array(designs, np.int64), means)
        violations = [0.0] * len(designs) if verdicts.feasible.all() else verdicts.violation.tolist()
        return list(map(Outcome, designs, violations, verdicts.loss.tolist(), means, runs))

    def _unusable(self, design: Design, samples: Sequence[Sample]) -> Outcome:
        failed = not any(sample.infeasible for sample in samples)
        return Outcome(design, np.inf, np.inf, np.full(len(self.problem.responses), np.nan), 0, failed)


def _settled(samples: Sequence[Sample]) -> bool:
    return all(sample.runs for sample in samples) or any(sample.runs and not sample.usable for sample in samples)
