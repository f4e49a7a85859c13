"""Evaluates nodes, for one design exactly or for whole arrays of designs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sopt.compiler.arrays import Design, Designs, Floats
from sopt.compiler.graph.lookups import as_float
from sopt.compiler.graph.nodes import Node, Scalar, reachable
from sopt.compiler.graph.operations import ON_ARRAYS, exactly

_CELLS_AT_ONCE = 4_000_000


class Tape:
    """The steps that compute some nodes, in an order that needs no recursion."""

    def __init__(self, roots: Sequence[Node]) -> None:
        self._nodes = reachable(roots)
        slots = {node: slot for slot, node in enumerate(self._nodes)}
        self._operands = [[slots[operand] for operand in node.operands] for node in self._nodes]
        self._roots = [slots[root] for root in roots]

    def __len__(self) -> int:
        return len(self._nodes)

    def exact(self, design: Design) -> list[Scalar | None]:
        """The roots' values as Python's own numbers and texts; `None` where undefined. No root may be simulated."""
        values: list[Scalar | None] = []
        for node, operands in zip(self._nodes, self._operands):
            if operands:
                values.append(_exactly(node, [values[slot] for slot in operands]))
            else:
                values.append(node.data if node.is_constant else design[node.data])
        return [values[slot] for slot in self._roots]

    def __call__(self, designs: Designs, responses: Floats | None = None) -> Floats:
        """The roots' values, shaped (..., designs, roots), given `responses` shaped (..., designs, responses)."""
        samples = () if responses is None else responses.shape[:-2]
        result = np.empty((*samples, len(designs), len(self._roots)))
        chunk = max(16, _CELLS_AT_ONCE // (len(self._nodes) + 1))
        with np.errstate(all="ignore"):
            for first in range(0, len(designs), chunk):
                rows = slice(first, first + chunk)
                values = self._run(designs[rows], None if responses is None else responses[..., rows, :])
                for column, slot in enumerate(self._roots):
                    result[..., rows, column] = values[slot]
        return result

    def _run(self, designs: Designs, responses: Floats | None) -> list[Any]:
        values: list[Any] = []
        for node, operands, step in zip(self._nodes, self._operands, self._steps):
            if operands:
                values.append(step(*[values[slot] for slot in operands]))
            elif node.op == "level":
                values.append(designs[:, node.data].astype(object if node.is_wide else np.float64))
            elif node.op == "response":
                assert responses is not None
                values.append(responses[..., node.data])
            else:
                values.append(step)
        return values

    @cached_property
    def _steps(self) -> list[Any]:
        return [_step(node) for node in self._nodes]


def _exactly(node: Node, operands: Sequence[Scalar | None]) -> Scalar | None:
    try:
        return exactly(node.op, node.data, operands)
    except OverflowError:
        return None


def _step(node: Node) -> Any:
    if node.is_constant:
        return np.array(node.data, object) if node.is_wide else np.float64(as_float(node.data))
    if not node.operands:
        return None
    if node.op == "round_to" or node.is_wide or any(operand.is_wide for operand in node.operands):
        return _one_by_one(node)
    return node.data.values if node.op == "lookup" else ON_ARRAYS[node.op]


def _one_by_one(node: Node) -> Callable[..., Any]:
    """The operation through Python's integers, for values that a float would round."""

    def element(*values: Any) -> Scalar:
        operands = [
            None if value != value or abs(value) == np.inf else int(value) if operand.is_whole else float(value)
            for value, operand in zip(values, node.operands)
        ]
        result = _exactly(node, operands)
        return result if node.is_wide and result is not None else as_float(result)

    def step(*arrays: Any) -> Any:
        columns = np.broadcast_arrays(*arrays)
        results = [element(*values) for values in zip(*(column.ravel().tolist() for column in columns))]
        return np.array(results, object if node.is_wide else np.float64).reshape(columns[0].shape)

    return step
