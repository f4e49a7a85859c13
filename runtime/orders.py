"""Runs in the terms of today's model: the journal has values, the search has levels."""

from __future__ import annotations

import json
from functools import cache
from typing import NamedTuple

from sopt.compiler.arrays import Design
from sopt.runtime.evidence import Evidence
from sopt.runtime.runs import Purpose, Request, Run, Sample


class Order(NamedTuple):
    design: Design  # () where the model has no such design any more
    sample: Sample
    seed: int | None
    purpose: Purpose


class Translator:
    def __init__(self, evidence: Evidence) -> None:
        self._evidence, self._problem = evidence, evidence.problem
        self._boxes = {box.simulator.name: index for index, box in enumerate(self._problem.boxes)}
        self._level_finders = [cache(domain.level_of) for domain in evidence.space.domains]

    def request_of(self, number: int, order: Order) -> Request:
        simulator, design = self._problem.boxes[order.sample.box].simulator, self._problem.labelled(order.design)
        return Request(number, simulator.name, order.sample.signature, order.seed, design)

    def order_of(self, request: Request) -> Order | None:
        """Where a recorded trial or run belongs; `None` if the simulator is no longer what made it."""
        box = self._boxes.get(request.simulator)
        if box is None or (request.seed is not None and not self._problem.boxes[box].simulator.stochastic):
            return None
        sample = self._evidence.sample(box, request.signature)
        purpose: Purpose = "search"
        if isinstance(request, Run):
            reading, purpose = request.reading, request.purpose
            if reading.outcome == "ok" and not all(label in reading.values for label in sample.labels):
                return None
        design = self._design_of(request, box)
        fits = bool(design) and self._evidence.samples(design)[box] is sample
        return Order(design if fits else (), sample, request.seed, purpose)

    def _design_of(self, request: Request, box: int) -> Design:
        """A variable that the simulator does not see as it is may have any level, so it falls back on its start."""
        levels = []
        for index, (label, level_of) in enumerate(zip(self._problem.labels, self._level_finders)):
            # What is a variable now may have been a parameter then.
            value = request.design[label] if label in request.design else json.loads(request.signature).get(label)
            level = level_of(value) if isinstance(value, (int, float, str)) else None
            if level is None:
                if index in self._problem.boxes[box].direct or self._evidence.space.start is None:
                    return ()
                level = self._evidence.space.start[index]
            levels.append(level)
        return tuple(levels)
