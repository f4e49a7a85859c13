"""Hands out trials and books their results, in the journal first and then in the evidence."""

from __future__ import annotations

import json
from collections import Counter, deque
from collections.abc import Iterator
from typing import NamedTuple

from sopt.backends.seam import Batch
from sopt.compiler.arrays import Design
from sopt.runtime.evidence import Evidence
from sopt.runtime.journal import Journal
from sopt.runtime.runs import HELD_OUT, Purpose, Run, Sample
from sopt.runtime.trial import Reading, Trial

Trials = Iterator[Trial | None]  # `None`: nothing can start until a run in flight ends


class Order(NamedTuple):
    design: Design
    sample: Sample
    seed: int | None
    purpose: Purpose


class Ledger:
    def __init__(self, evidence: Evidence, journal: Journal, solve: int) -> None:
        self.evidence, self.journal, self.solve, self._problem = evidence, journal, solve, evidence.problem
        self.runs: list[Run] = []  # all of the model's simulators, by whichever solve
        self.spent = self.loaded = 0
        self.held: list[tuple[Order, Run]] = []  # confirming runs, kept from the evidence that ranks the designs
        self.avoided: set[Design] = set()  # those that a broken simulator last failed on
        self.flying: dict[int, Order] = {}
        self.urgent: deque[Order] = deque()
        self._boxes = {box.simulator.name: index for index, box in enumerate(self._problem.boxes)}
        self._last_number = journal.last_number()

    def load(self, retry_failed: bool = False) -> None:
        """Takes in the journal's runs. They are evidence wherever the model still has their inputs."""
        orders = []
        for run in self.journal.runs():
            self.evidence.seeds.seen.add(run.seed)
            order = None if run.state == "aside" else self.order_of(run)
            if order and run.state == "void":
                self.avoided.add(order.design)
            elif order and run.state == "kept":
                self.avoided.clear()
                orders.append(order)
                if retry_failed and run.reading.outcome == "failed":
                    self.runs.append(run)
                    self.spent += run.solve == self.solve
                else:
                    self._book(order, run)
            elif run.state == "kept":
                self.spent += run.solve == self.solve
        self.loaded = len(self.runs)
        unfinished = [
            order for order in orders if order.design and not order.sample.good and order.purpose not in HELD_OUT
        ]
        space = self.evidence.space
        self.urgent += [
            order for order in dict.fromkeys(unfinished) if self._is_needed(order) and space.allows(order.design)
        ]

    def order_of(self, run: Run) -> Order | None:
        """Where a recorded run belongs, if it is one that this model can use. Its design is () if out of reach."""
        index = self._boxes.get(run.simulator)
        if index is None or (run.seed is not None and not self._problem.boxes[index].simulator.stochastic):
            return None
        sample = self.evidence.sample(index, run.signature)
        if run.reading.outcome == "ok" and not all(label in run.reading.values for label in sample.labels):
            return None
        design = self._design_of(run)
        fits = bool(design) and self.evidence.samples(design)[index] is sample
        return Order(design if fits else (), sample, run.seed, run.purpose)

    def _design_of(self, run: Run) -> Design:
        levels = []
        for index, (label, domain) in enumerate(zip(self._problem.labels, self.evidence.space.domains)):
            value = run.design[label] if label in run.design else json.loads(run.signature).get(label)
            level = domain.level_of(value) if isinstance(value, int | float | str) else None
            if level is None:
                start = self.evidence.space.start
                if index in self._problem.boxes[self._boxes[run.simulator]].direct or start is None:
                    return ()
                level = start[index]
            levels.append(level)
        return tuple(levels)

    def dispatch(self, batch: Batch, purpose: Purpose) -> Trials:
        """The trials that the batch still needs, one at a time."""
        seeds = self.evidence.seeds
        for design in batch.designs:
            for box, sample in zip(self._problem.boxes, self.evidence.samples(design)):
                wanted: list[int] | list[None] = [None]
                if box.simulator.stochastic:
                    wanted = seeds.common(box.simulator.name, batch.common) if batch.common else [seeds.fresh()]
                for seed in wanted:
                    if self._is_needed(order := Order(design, sample, seed, purpose)):
                        yield self.issue(order)
        while batch.wait and (self.flying or self.urgent):
            yield None

    def _is_needed(self, order: Order) -> bool:
        for sample in self.evidence.samples(order.design):
            simulator = self._problem.boxes[sample.box].simulator
            patience = (1 + simulator.retries) * (2 if simulator.stochastic else 1)
            if sample.infeasible or (not sample.good and len(sample.runs) >= patience):
                return False
        tries = [run.reading.outcome for run in order.sample.runs if run.seed == order.seed]
        if "ok" in tries or len(tries) > self._problem.boxes[order.sample.box].simulator.retries:
            return False
        return not any(other.sample is order.sample and other.seed == order.seed for other in self.flying.values())

    def issue(self, order: Order, number: int | None = None) -> Trial:
        if number is None:
            number = self._last_number = self._last_number + 1
        self.flying[number] = order
        self.evidence.in_flight[order.design] += 1
        self.evidence.seeds.seen.add(order.seed)
        box = self._problem.boxes[order.sample.box]
        return Trial(
            number, self._problem.values_of(order.design), box.simulator.name, box.inputs.at(order.design), order.seed
        )

    def run_of(self, number: int, order: Order, reading: Reading) -> Run:
        simulator, design = self._problem.boxes[order.sample.box].simulator.name, self._problem.labelled(order.design)
        return Run(number, simulator, order.sample.signature, order.seed, design, reading, self.solve, order.purpose)

    def record(self, number: int, reading: Reading) -> Run:
        order = self.flying[number]
        run = self.run_of(number, order, reading)
        self.journal.add([run], self._problem.boxes[order.sample.box].inputs.spelt_out)
        del self.flying[number]
        self.evidence.in_flight -= Counter([order.design])
        self._book(order, run)
        if reading.outcome == "failed" and order.purpose not in HELD_OUT and self._is_needed(order):
            self.urgent.append(order)
        return run

    def _book(self, order: Order, run: Run) -> None:
        self.runs.append(run)
        ours = run.solve == self.solve
        self.spent += ours
        if ours and run.purpose in HELD_OUT and order.design:
            self.held.append((order, run))
            return
        if ours:
            self.release()
        self.evidence.add(order.sample, run)

    def release(self) -> None:
        """The search goes on, so the confirming runs become evidence like any other, and confirm nothing."""
        for order, run in self.held:
            self.evidence.add(order.sample, run)
        self.held.clear()
