"""Reads cells, rows and elements, by a constant key or by one that depends on variables."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sopt.compiler.expansion.values import Family, NamedTable, Ready, RowValue, Value, describe, mismatch
from sopt.compiler.graph.factory import Factory
from sopt.compiler.graph.lookups import Keyed, Listed
from sopt.compiler.graph.nodes import Node, reachable
from sopt.compiler.graph.tape import Tape
from sopt.compiler.tables import TableError
from sopt.dsl import syntax
from sopt.dsl.diagnostics import Fault, Span
from sopt.dsl.errors import choices

_MOST_LEVELS_TRIED = 200_000


def cell(make: Factory, row: RowValue, name: syntax.Name) -> Node:
    source = row.source
    try:
        column = source.table.find(name.text)
        source.table.require(column, rows_reached(row))
    except TableError as error:
        raise Fault(str(error), name.span) from None
    source.used[column] = None
    return make.lookup(source.cells(column), row.position)


def rows_reached(row: RowValue) -> Sequence[int]:
    """The rows that it can stand for. A cell elsewhere may be empty."""
    position = row.position
    if position.is_constant:
        return [position.data]
    if position.op == "lookup" and isinstance(position.data, Listed):
        return [item for item in position.data.items if isinstance(item, int)]
    levels = [node for node in reachable([position]) if node.op == "level"]
    if np.prod([level.size + 1.0 for level in levels]) > _MOST_LEVELS_TRIED or len(levels) > 20:
        return range(len(row.source.table))
    grid = np.indices([int(level.size) + 1 for level in levels]).reshape(len(levels), -1).T
    designs = np.zeros((len(grid), 1 + max(level.data for level in levels)), np.int64)
    designs[:, [level.data for level in levels]] = grid
    reached = np.unique(Tape([position])(designs))
    return [int(item) for item in reached[reached >= 0]]


def element(make: Factory, target: Value, key: Node, span: Span) -> Value:
    """`target[key]`."""
    if key.simulated:
        raise Fault("an index cannot depend on a response", span)
    if isinstance(target, NamedTable):
        return RowValue(target, _position(make, target.positions, key, target, span))
    if not isinstance(target, Family):
        raise Fault(f"{describe(target)} takes no index", span)
    position = _position(make, target.positions, key, target, span)
    if position.is_constant:
        return target.members[position.data].get()
    return merge(make, "select", position, [member.get() for member in target.members])


def _position(make: Factory, positions: Keyed, key: Node, owner: Value, span: Span) -> Node:
    if key.is_constant and positions.value(key.data) is None:
        hint = choices(str(key.data), map(str, positions.keys))
        if str(key.data) in map(str, positions.keys):
            hint = "its keys are numbers: write this one without quotes"
        raise Fault(f"{describe(owner)} has no key {key.data!r}", span, hint)
    return make.lookup(positions, key)


def merge(make: Factory, op: str, chooser: Node, branches: Sequence[Value]) -> Value:
    """One of the branches, as `chooser` decides: by position ("select") or by truth ("if")."""
    first = branches[0]
    if isinstance(first, RowValue) and all(isinstance(b, RowValue) and b.source is first.source for b in branches):
        position = merge(make, op, chooser, [branch.position for branch in branches if isinstance(branch, RowValue)])
        assert isinstance(position, Node)
        return RowValue(first.source, position)
    families = [branch for branch in branches if isinstance(branch, Family)]
    if isinstance(first, Family) and len(families) == len(branches):
        shared = [key for key in first.entries if all(key in family.entries for family in families)]
        return Family(
            first.name,
            {
                key: Ready(merge(make, op, chooser, [family.entries[key].get() for family in families]))
                for key in shared
            },
        )
    nodes = [as_scalar(make, branch) for branch in branches]
    if len({node.kind == "text" for node in nodes}) > 1:
        raise Fault("this is a text in one case and a number in another")
    return make.apply(op, *([nodes[0], chooser, nodes[1]] if op == "if" else [chooser, *nodes]))


def as_scalar(make: Factory, value: Value, span: Span | None = None) -> Node:
    """A number, truth value or text. A row stands for its key."""
    if isinstance(value, RowValue):
        return make.lookup(value.source.keys, value.position)
    if not isinstance(value, Node):
        raise mismatch("a single value", value, span)
    return value
