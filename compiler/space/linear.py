"""Finds what is linear: in the levels themselves, or in a 0-1 choice of each level."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sopt.compiler.arrays import Floats, Ints
from sopt.compiler.domains import Range
from sopt.compiler.graph.nodes import Node, reachable
from sopt.compiler.graph.operations import TOLERANCE
from sopt.compiler.graph.tape import Tape

_MOST_TABULATED = 50_000


@dataclass
class Separable:
    """A constant plus one term a variable: its level times a slope, or a table's entry for its level, or both."""

    constant: float = 0.0
    slopes: dict[int, float] = field(default_factory=dict)
    tables: dict[int, Floats] = field(default_factory=dict)
    relation: str = "<="  # to 0, where it is a constraint
    rounding: float = 0.0  # how near to 0 counts as 0

    @property
    def variables(self) -> list[int]:
        return list(self.slopes | self.tables)

    def term(self, variable: int, levels: Ints) -> Floats:
        linear = self.slopes.get(variable, 0.0) * np.asarray(levels, np.float64)
        return linear + self.tables[variable][levels] if variable in self.tables else linear

    def extremes(self, variable: int, size: int) -> tuple[float, float]:
        values = self.term(variable, np.arange(size) if variable in self.tables else np.array([0, size - 1]))
        return float(values.min()), float(values.max())


def separable(weighted: Sequence[tuple[float, Node]], sizes: Sequence[int]) -> Separable | None:
    """The weighted sum of these nodes, if it is separable. An undefined entry of a table is NaN."""
    try:
        with np.errstate(all="ignore"):
            return _collect(weighted, sizes)
    except OverflowError:
        return None


def _collect(weighted: Sequence[tuple[float, Node]], sizes: Sequence[int]) -> Separable | None:
    form = Separable()
    constants: list[float] = []  # integers stay such until they are added up, since large ones may cancel
    for node, weight, gross in _terms(weighted):
        variable = node.variable
        if node.is_constant:
            constants.append(weight * node.data)
            magnitude = node.size
        elif node.op == "lookup" and isinstance(node.data, Range):
            constants.append(weight * node.data.value(0))
            form.slopes[variable] = form.slopes.get(variable, 0.0) + weight * float(node.data.step)
            magnitude = abs(node.data.value(0))
        elif variable >= 0 and sizes[variable] <= _MOST_TABULATED and not node.simulated:
            values = Tape([node], [variable])(np.arange(sizes[variable])[:, None])[:, 0]
            form.tables[variable] = form.tables.get(variable, 0.0) + weight * values
            magnitude = np.nan_to_num(np.fmin.reduce(np.abs(values)))
            form.rounding += TOLERANCE * gross * magnitude * node.is_wide
        else:
            return None
        if not (node.is_whole and isinstance(weight, int)):
            form.rounding += TOLERANCE * gross * magnitude
    form.constant = float(sum(constants))
    _straighten(form)
    is_finite = np.isfinite([form.constant, form.rounding, *form.slopes.values()]).all()
    return form if is_finite and not any(np.isinf(table).any() for table in form.tables.values()) else None


def _terms(weighted: Sequence[tuple[float, Node]]) -> Iterator[tuple[Node, float, float]]:
    """The nodes that are added up, each with its weight, and with that weight if no signs cancelled."""
    weights: dict[Node, float] = defaultdict(int)
    gross: dict[Node, float] = defaultdict(int)
    for weight, node in weighted:
        weights[node] += int(weight) if weight == int(weight) else weight
        gross[node] += abs(weight)
    for node in reversed(reachable(weights, lambda node: bool(_parts(node)))):
        for factor, part in (parts := _parts(node)):
            weights[part] += weights[node] * factor
            gross[part] += gross[node] * abs(factor)
        if not parts:
            yield node, weights[node], gross[node]


def _straighten(form: Separable) -> None:
    """A table with equal steps is a slope, which needs no 0-1 choices."""
    for variable, table in list(form.tables.items()):
        steps = np.diff(table)
        if len(steps) and np.all(steps == steps[0]):
            form.constant += form.tables.pop(variable)[0]
            form.slopes[variable] = form.slopes.get(variable, 0.0) + float(steps[0])


def _parts(node: Node) -> list[tuple[float, Node]]:
    """The node as a weighted sum of its operands, if it is one."""
    if node.op in ("+", "neg"):
        return [(1 if node.op == "+" else -1, operand) for operand in node.operands]
    if node.op == "*" and len(varying := [operand for operand in node.operands if not operand.is_constant]) == 1:
        return [(math.prod(operand.data for operand in node.operands if operand.is_constant), varying[0])]
    if node.op == "/" and node.operands[1].is_constant:
        return [(1 / node.operands[1].data, node.operands[0])]
    return []


def rows_of(condition: Node, sizes: Sequence[int]) -> list[Separable] | None:
    """Separable constraints that hold just where the condition does, if there are such."""
    form = _comparison(condition, sizes)
    if form is None and (condition.variable >= 0 or condition.total):
        parts = condition.operands if condition.op == "or" and condition.total else [condition]
        if form := separable([(-1.0, part) for part in parts], sizes):
            form.constant += 1
    if form is None:
        return None
    gaps = {variable: np.isnan(table) * 1.0 for variable, table in form.tables.items() if np.isnan(table).any()}
    defined = replace(form, tables={variable: np.nan_to_num(table) for variable, table in form.tables.items()})
    return [defined, Separable(tables=gaps)] if gaps else [defined]


def _comparison(condition: Node, sizes: Sequence[int]) -> Separable | None:
    negated = condition.op == "not"
    inner = condition.operands[0] if negated else condition
    if inner.op not in ("<", "<=", "==") or inner.operands[0].kind == "text" or (negated and inner.op == "=="):
        return None
    left, right = inner.operands[:2]
    sign = -1.0 if negated else 1.0
    form = separable([(sign, left), (-sign, right)], sizes)
    if form is not None:
        form.relation = {"<": "<=", "<=": "<"}[inner.op] if negated else inner.op
        if form.relation == "<" and left.is_whole and right.is_whole:
            form.constant, form.relation = form.constant + 1, "<="
    return form
