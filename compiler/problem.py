"""A compiled model: all that the user knows, ready to be asked about whole arrays of designs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sopt.compiler.arrays import Design, Designs, Floats, Mask
from sopt.compiler.domains import Domain
from sopt.compiler.graph.nodes import Node, Scalar, responses_of, variables_of
from sopt.compiler.graph.tape import Tape
from sopt.compiler.inputs import Inputs
from sopt.compiler.simulator import Key, Output, Simulator, label_of
from sopt.compiler.tables import Column, Table

if TYPE_CHECKING:
    import networkx as nx


@dataclass(frozen=True, eq=False)
class Variable:
    name: str
    key: tuple[Key, ...]
    domain: Domain
    node: Node  # its value; for a catalogue, its row's position in the table
    start: int | None = None

    @property
    def label(self) -> str:
        return label_of(self.name, self.key)


@dataclass(frozen=True, eq=False)
class Regressor:
    text: str
    node: Node


@dataclass(frozen=True, eq=False)
class Response:
    output: Output
    box: int  # its simulator, among `Problem.boxes`
    variables: tuple[int, ...]  # all that it depends on
    direct: tuple[int, ...]  # those that the simulator sees as they are
    derived: tuple[Node, ...]  # the numeric inputs through which it sees the others, such as `area = w * h`
    regressors: tuple[Regressor, ...]

    @property
    def label(self) -> str:
        return self.output.label


@dataclass(frozen=True, eq=False)
class BlackBox:
    """A simulator in its place in the problem."""

    simulator: Simulator
    inputs: Inputs
    responses: tuple[int, ...]  # among `Problem.responses`, in the order of the simulator's outputs
    direct: tuple[int, ...]  # the variables that it sees as they are


@dataclass(frozen=True, eq=False)
class Objective:
    name: str
    text: str
    node: Node
    sign: int  # -1 to maximise. Inside, every objective is a loss, `sign * value`.

    @property
    def explicit(self) -> bool:
        return not self.node.simulated


@dataclass(frozen=True, eq=False)
class Constraint:
    """One condition. A statement gives one for each index, and for each part that `and` or a chain joins."""

    name: str
    text: str
    holds: Node
    margin: Node
    scale: float = 1.0
    implied: bool = False  # not written by the user: it keeps something defined


class Verdicts(NamedTuple):
    """What the model's formulas make of response values. The last axis of `margins` runs over `Problem.limits`."""

    loss: Floats  # infinite where undefined
    margins: Floats  # as shares of each limit's scale
    feasible: Mask

    @property
    def violation(self) -> Floats:
        """0 where feasible; else positive, and larger the further the limits are missed."""
        missed = np.sum(np.maximum(-np.nan_to_num(self.margins, nan=-np.inf), 0), axis=-1)
        return np.where(self.feasible, 0.0, np.where(np.isfinite(self.loss), np.maximum(missed, 1e-300), np.inf))


@dataclass(frozen=True, eq=False)
class Problem:
    name: str
    text: str
    parameters: Mapping[str, Scalar]
    tables: Mapping[str, Table]
    used_columns: Mapping[Table, Sequence[Column]]
    variables: tuple[Variable, ...]
    boxes: tuple[BlackBox, ...]
    responses: tuple[Response, ...]
    objective: Objective
    explicit: tuple[Constraint, ...]  # the constraints that need no simulation
    limits: tuple[Constraint, ...]  # the constraints on responses
    warnings: tuple[str, ...] = ()

    @cached_property
    def stochastic(self) -> bool:
        return any(box.simulator.stochastic for box in self.boxes)

    @cached_property
    def judged_responses(self) -> tuple[int, ...]:
        """The responses that the objective or a constraint uses."""
        return responses_of([self.objective.node, *(limit.holds for limit in self.limits)])

    def judge(self, designs: Designs, responses: Floats) -> Verdicts:
        """The objective and limits given `responses`, shaped (designs, responses) or (samples, designs, responses)."""
        values = self._judging(designs, responses)
        count = len(self.limits)
        defined = np.isfinite(values[..., 0])
        loss = np.where(defined, self.objective.sign * values[..., 0], np.inf)
        feasible = defined & np.all(values[..., 1 + count :] == 1, axis=-1)
        return Verdicts(loss, values[..., 1 : 1 + count] / self._scales, feasible)

    def explicit_loss(self, designs: Designs) -> Floats:
        """The loss, where the objective is explicit; infinite where undefined."""
        values = self._objective(designs)[:, 0]
        return np.where(np.isfinite(values), self.objective.sign * values, np.inf)

    def exact_loss(self, design: Design) -> float:
        """The same for one design, with every digit of a large integer."""
        (value,) = self._objective.exact(design)
        return self.objective.sign * value if isinstance(value, int | float) else np.inf

    def values_of(self, design: Design) -> dict[str, Any]:
        """The design as users see it: by name, and an indexed name by key."""
        return nested(
            [(v.name, *v.key) for v in self.variables], [v.domain.value(k) for v, k in zip(self.variables, design)]
        )

    def labelled(self, design: Design) -> dict[str, Scalar]:
        """The design flat, as in a table's row."""
        return {label: v.domain.value(level) for label, v, level in zip(self.labels, self.variables, design)}

    @cached_property
    def labels(self) -> tuple[str, ...]:
        return tuple(variable.label for variable in self.variables)

    @cached_property
    def graph(self) -> nx.DiGraph:
        """What feeds what: from variables through simulators and responses to the objective and the constraints."""
        import networkx as nx

        graph = nx.DiGraph()
        graph.add_nodes_from([*self.variables, *self.boxes, *self.responses, self.objective])
        for box in self.boxes:
            graph.add_edges_from((self.variables[index], box) for index in variables_of(box.inputs.nodes))
            graph.add_edges_from((box, self.responses[index]) for index in box.responses)
        formulas = [(self.objective, self.objective.node), *((c, c.holds) for c in (*self.explicit, *self.limits))]
        for formula, node in formulas:
            graph.add_edges_from((self.variables[index], formula) for index in variables_of([node]))
            graph.add_edges_from((self.responses[index], formula) for index in responses_of([node]))
        return nx.freeze(graph)

    @cached_property
    def _objective(self) -> Tape:
        return Tape([self.objective.node])

    @cached_property
    def _judging(self) -> Tape:
        return Tape([self.objective.node, *(c.margin for c in self.limits), *(c.holds for c in self.limits)])

    @cached_property
    def _scales(self) -> Floats:
        return np.array([limit.scale for limit in self.limits])


def nested(paths: Sequence[tuple[Key, ...]], values: Sequence[Any]) -> dict[Any, Any]:
    """Dicts within dicts, with each value at the end of its path."""
    tree: dict[Any, Any] = {}
    for (*branches, last), value in zip(paths, values):
        place = tree
        for key in branches:
            place = place.setdefault(key, {})
        place[last] = value
    return tree
