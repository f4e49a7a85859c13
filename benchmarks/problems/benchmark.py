"""One problem of the benchmark: a model, its simulator, and what counts as solving it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from operator import getitem
from pathlib import Path
from typing import Any

import numpy as np

import sopt
from sopt.backends.space import Space
from sopt.compiler.arrays import Design, Floats
from sopt.compiler.declarations import Variable
from sopt.compiler.domains import Catalogue
from sopt.compiler.problem import Evaluations, Problem

Responses = float | Mapping[str, Any]
Simulate = Callable[..., Responses]

_ROUNDING = 1e-6  # of the targets


@dataclass(frozen=True)
class Benchmark:
    """A problem. Its model has one simulator, which receives every variable and is bound from Python."""

    text: str
    simulate: Simulate
    target: float | None  # A feasible design that is this good solves the problem. If `None`, the peers set it.
    budget: int
    mean: Simulate | None = None  # under noise, the true expected responses
    best: float | None = None  # the best known objective, unless that is the target
    params: Mapping[str, Any] = field(default_factory=dict)
    folder: Path | None = None  # of the model's tables
    tables: Mapping[str, Any] = field(default_factory=dict)  # those that are given from Python
    stops_at_target: bool = True  # If not, an attempt uses its whole budget, to show how far it gets.
    names_budget: bool = True  # If not, sopt is given no budget, and stops when it sees fit.
    hides_columns: bool = False  # If so, the search sees a catalogue's rows as mere labels.
    same_for_peers: str | None = None  # a problem that differs from this one only in hints, which a peer cannot use

    @cached_property
    def model(self) -> sopt.Model:
        model = sopt.parse(self.text, self.folder, self.params, self.tables)
        if not self.hides_columns:
            return model
        return sopt.Model(replace(model._problem, variables=tuple(map(_as_labels, model._problem.variables))))

    @property
    def problem(self) -> Problem:
        return self.model._problem

    @property
    def noisy(self) -> bool:
        return self.mean is not None

    @cached_property
    def space(self) -> Space:
        return Space(self.problem.variables, self.problem.explicit_constraints)

    def random_designs(self, seed: int) -> Iterator[Design]:
        """Yield allowed designs without end. Plain rejection is uniform, and does not depend on sopt's own sampler."""
        rng = np.random.default_rng(seed)
        while True:
            drawn = rng.integers(self.space.sizes, size=(4096, len(self.space.sizes)))
            yield from map(tuple, drawn[self.space.allowed(drawn)].tolist())

    def solve(self, simulate: Simulate | None = None, **settings: Any) -> sopt.Result:
        """Call `Model.solve` with this budget and this simulator, unless others are given."""
        simulators = {self.problem.simulators[0].spec.name: simulate or self.simulate}
        budget = {"budget": self.budget} if self.names_budget else {}
        return self.model.solve(simulators=simulators, **(budget | settings))

    def design_of(self, values: Mapping[str, Any]) -> Design:
        """Return the levels of a result's design, or of a simulator's inputs."""
        levels = []
        for variable in self.problem.variables:
            value = reduce(getitem, variable.key, values[variable.name])
            level = variable.domain.level_of(getattr(value, "key", value))
            if level is None:
                raise ValueError(f"{variable.label} has no level {value!r}")
            levels.append(level)
        return tuple(levels)

    def inputs_at(self, design: Design) -> dict[str, Any]:
        return self.problem.simulators[0].inputs.at(design)

    def in_order(self, responses: Responses) -> Floats:
        """Return what a run gave, in the order of the model's responses."""
        if not isinstance(responses, Mapping):
            return np.array([responses], float)
        outputs = self.problem.simulators[0].spec.outputs
        return np.array([reduce(getitem, output.key, responses[output.name]) for output in outputs], float)

    def evaluate(self, design: Design, responses: Floats) -> Evaluations:
        return self.problem.evaluate(np.array([design]), responses[None])

    def expected(self, design: Design) -> Responses:
        return (self.mean or self.simulate)(**self.inputs_at(design))

    def truth(self, design: Design) -> Evaluations:
        """Evaluate the design without noise."""
        return self.evaluate(design, self.in_order(self.expected(design)))

    def possible_gain(self, design: Design) -> float:
        """Return by how much the best known design beats this one."""
        best = self.target if self.best is None else self.best
        assert best is not None
        return max(0.0, float(self.truth(design).loss[0]) - self.problem.objective.sign * best - _ROUNDING)

    def meets_target(self, evaluations: Evaluations) -> bool:
        if self.target is None:
            return False
        return bool(
            evaluations.feasible[0] and evaluations.loss[0] <= self.problem.objective.sign * self.target + _ROUNDING
        )


def _as_labels(variable: Variable) -> Variable:
    domain = variable.domain
    if not isinstance(domain, Catalogue):
        return variable
    return replace(variable, domain=Catalogue(domain.name, domain.table, domain.rows, []))


def model_text(name: str) -> str:
    return (Path(__file__).parent / "models" / f"{name}.sopt").read_text(encoding="utf-8")
