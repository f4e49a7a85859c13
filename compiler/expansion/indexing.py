"""Reads cells, rows and elements, by a constant key or by one that depends on variables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from sopt.common.suggestions import choices, nearest_name
from sopt.compiler.expansion.values import Family, Lazy, NamedTable, Ready, RowValue, Value, describe, mismatch
from sopt.compiler.graph.factory import Factory
from sopt.compiler.graph.lookups import Keyed, Listed
from sopt.compiler.graph.nodes import Node, Switch
from sopt.compiler.graph.tape import values_taken
from sopt.compiler.tables import Column, Table, TableError
from sopt.dsl import syntax
from sopt.dsl.diagnostics import Fault, Span

_MAX_DESIGNS_TRIED = 200_000


def column_named(table: Table, name: syntax.Name) -> Column:
    try:
        return table.find(name.text)
    except TableError as error:
        meant = nearest_name(name.text, table.names.distinct)
        needs_quotes = meant and meant != name.text and not meant.isidentifier()
        raise Fault(
            str(error), name.span, f'write that name in double quotes: "{meant}"' if needs_quotes else ""
        ) from None


def cell(make: Factory, row: RowValue, name: syntax.Name) -> Node:
    source = row.source
    column = column_named(source.table, name)
    try:
        if not source.cells(column).total:
            is_tested = (column, row.position) in source.tested and not row.position.is_constant
            source.table.require(column, rows_reached(row), may_be_empty=is_tested)
    except TableError as error:
        raise Fault(str(error), name.span) from None
    source.used[column] = None
    return make.switched(make.lookup(source.cells(column), row.position), row.switch)


def is_filled(make: Factory, row: RowValue, name: syntax.Name) -> Node:
    """Expand `filled(row.name)`. The model may then read that cell, which is undefined where it is empty."""
    column = column_named(row.source.table, name)
    for position in column.guesses.intersection(rows_reached(row)) if column.guesses else ():
        if not column.texts[position]:  # Nobody knows whether a formula that was never computed is empty.
            raise Fault(column.faults[position], name.span)
    row.source.tested.add((column, row.position))
    return make.switched(make.lookup(row.source.filled(column), row.position), row.switch)


def rows_reached(row: RowValue) -> Sequence[int]:
    """Return the rows that the value can stand for. Only their cells need to be filled."""
    position = row.position
    if position.is_constant:
        return [position.data]
    if position.op == "lookup" and isinstance(position.data, Listed):
        return [item for item in position.data.items if isinstance(item, int)]
    reached = values_taken(position, _MAX_DESIGNS_TRIED)
    return range(len(row.source.table)) if reached is None else [int(item) for item in reached[reached >= 0]]


def element(make: Factory, target: Value, key: Node, span: Span) -> Value:
    """Expand `target[key]`."""
    if key.simulated:
        raise Fault("an index cannot depend on a response", span)
    if key.continuous:
        raise Fault("an index cannot be continuous", span, "make it whole with round(), floor() or ceil()")
    if isinstance(target, NamedTable):
        row = RowValue(target, _position(make, target.positions, key, target, span))
        if target.table.doubts and not key.is_constant:  # To name a row is to say that it is data.
            target.reach(rows_reached(row))
        return row
    if not isinstance(target, Family):
        hint = "write a dot and the column's name, as in row.price" if isinstance(target, RowValue) else ""
        raise Fault(f"{describe(target)} takes no index", span, hint)
    if not target.entries:
        raise Fault(f"{describe(target)} has no element", span)
    position = _position(make, target.positions, key, target, span)
    if position.is_constant:
        chosen: Lazy | Ready = target.members[position.data]
        return chosen.get()
    return merge(make, "select", position, [member.get() for member in target.members])


def _position(make: Factory, positions: Keyed, key: Node, owner: Value, span: Span) -> Node:
    if key.is_constant and positions.value(key.data) is None:
        hint = choices(str(key.data), map(str, positions.keys))
        if str(key.data) in map(str, positions.keys):
            hint = "its keys are numbers: write this one without quotes"
        elif not isinstance(key.data, str) and positions.keys and not isinstance(positions.keys[0], str):
            hint = f"its keys run from {min(positions.keys)} to {max(positions.keys)}"
        raise Fault(f"{describe(owner)} has no key {key.data!r}", span, hint)
    if not key.is_constant and key.kind == "text" and not any(isinstance(known, str) for known in positions.keys):
        raise Fault(f"the keys of {describe(owner)} are numbers, but this is a text", span)
    if not key.is_constant and key.kind != "text" and not positions.takes_numbers:
        raise Fault(f"the keys of {describe(owner)} are texts, but this is a number", span)
    return make.lookup(positions, key)


def merge(make: Factory, op: str, chooser: Node, branches: Sequence[Value]) -> Value:
    """Return the branch that `chooser` picks: by its position for "select", or by its truth for "if"."""
    rows = [branch for branch in branches if isinstance(branch, RowValue)]
    if len(rows) == len(branches) and all(row.source is rows[0].source for row in rows):
        merged = RowValue(rows[0].source, _choose(make, op, chooser, [row.position for row in rows]))
        if not any(row.switch for row in rows):
            return merged
        is_on = [row.switch.on if row.switch else make.constant(True) for row in rows]
        return replace(merged, switch=Switch(_choose(make, op, chooser, is_on)))
    families = [branch for branch in branches if isinstance(branch, Family)]
    if len(families) == len(branches):
        shared = [key for key in families[0].entries if all(key in family.entries for family in families)]
        across = {key: [family.entries[key].get() for family in families] for key in shared}
        return Family(families[0].name, {key: Ready(merge(make, op, chooser, across[key])) for key in shared})
    nodes = [as_scalar(make, branch) for branch in branches]
    if len({node.kind == "text" for node in nodes}) > 1:
        raise Fault("this is a text in one case and a number in another", hint="make all the cases the same kind")
    return _choose(make, op, chooser, nodes)


def _choose(make: Factory, op: str, chooser: Node, nodes: Sequence[Node]) -> Node:
    if op == "if":
        return make.apply(op, nodes[0], chooser, nodes[1])
    return make.apply(op, chooser, *nodes)


def switched(make: Factory, value: Value, switch: Switch | None) -> Value:
    """Return the value, made to be off while the switch is."""
    if switch is None:
        return value
    if isinstance(value, RowValue):
        both = Switch(make.apply("and", switch.on, value.switch.on)) if value.switch else switch
        return replace(value, switch=both)
    if isinstance(value, Family):
        return Family(value.name, {k: Ready(switched(make, e.get(), switch)) for k, e in value.entries.items()})
    return make.switched(as_scalar(make, value), switch)


def unswitched(value: Value) -> tuple[Value, Switch | None]:
    """Return a label or a row as it is while on, and its switch. A number is left whole, since off it is simply 0."""
    if isinstance(value, RowValue):
        return replace(value, switch=None), value.switch
    if isinstance(value, Node) and value.kind == "text" and value.switch:
        return value.operands[0], value.switch
    return value, None


def as_scalar(make: Factory, value: Value, span: Span | None = None) -> Node:
    """Return the value as a number, a truth value or a text. A row stands for its key."""
    if isinstance(value, RowValue):
        return make.switched(make.lookup(value.source.keys, value.position), value.switch)
    if not isinstance(value, Node):
        raise mismatch("a single value", value, span)
    return value
