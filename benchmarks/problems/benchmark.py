"""One problem of the benchmark: a model, its simulator, and what counts as solving it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

import sopt
from sopt.compiler.arrays import Design, Floats
from sopt.compiler.problem import Problem, Verdicts

Responses = float | Mapping[str, float]
Simulate = Callable[..., Responses]

_ROUNDING = 1e-6  # of the targets


@dataclass(frozen=True)
class Benchmark:
    """The model has one simulator, which receives every variable and is bound from Python."""

    text: str
    simulate: Simulate
    target: float  # a feasible design whose objective is this good solves the problem
    budget: int
    mean: Simulate | None = None  # under noise, the true expected responses
    params: Mapping[str, Any] = field(default_factory=dict)
    folder: Path | None = None  # of the model's tables

    @cached_property
    def model(self) -> sopt.Model:
        return sopt.parse(self.text, self.folder, self.params)

    @property
    def problem(self) -> Problem:
        return self.model._problem

    @property
    def noisy(self) -> bool:
        return self.mean is not None

    def solve(self, simulate: Simulate | None = None, **settings: Any) -> sopt.Result:
        """`Model.solve` with this budget and this simulator, unless others are given."""
        simulators = {self.problem.boxes[0].simulator.name: simulate or self.simulate}
        return self.model.solve(simulators=simulators, **{"budget": self.budget, **settings})

    def design_of(self, values: Mapping[str, Any]) -> Design:
        """The levels of a result's design, or of a simulator's inputs."""
        levels = []
        for variable in self.problem.variables:
            value = values[variable.name]
            for key in variable.key:
                value = value[key]
            level = variable.domain.level_of(getattr(value, "key", value))
            if level is None:
                raise ValueError(f"{variable.label} has no level {value!r}")
            levels.append(level)
        return tuple(levels)

    def inputs_at(self, design: Design) -> dict[str, Any]:
        return self.problem.boxes[0].inputs.at(design)

    def in_order(self, responses: Responses) -> Floats:
        if isinstance(responses, Mapping):
            return np.array([responses[response.label] for response in self.problem.responses], float)
        return np.array([responses], float)

    def judge(self, design: Design, responses: Floats) -> Verdicts:
        return self.problem.judge(np.array([design]), responses[None])

    def truth(self, design: Design) -> Verdicts:
        """The design judged without noise."""
        return self.judge(design, self.in_order((self.mean or self.simulate)(**self.inputs_at(design))))

    def meets_target(self, verdicts: Verdicts) -> bool:
        return bool(verdicts.feasible[0] and verdicts.loss[0] <= self.problem.objective.sign * self.target + _ROUNDING)


def model_text(name: str) -> str:
    return (Path(__file__).parent / "models" / f"{name}.sopt").read_text(encoding="utf-8")
