"""Sets and ranges: how they are made, and what it means to be in one."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

from sopt.compiler.domains import Choices, Range
from sopt.compiler.expansion.values import NamedTable, Value, mismatch
from sopt.compiler.graph.factory import Factory
from sopt.compiler.graph.lookups import Keyed
from sopt.compiler.graph.nodes import Node
from sopt.dsl.diagnostics import Fault, Span


def listed_set(members: Sequence[Node]) -> Choices:
    if len({member.kind == "text" for member in members}) > 1:
        raise Fault("this set mixes texts and numbers", hint="put the numbers in quotes to make labels of them")
    return Choices(list(dict.fromkeys(member.data for member in members)))


def range_of(low: Node, high: Node, step: Node | None = None) -> Range:
    if step is None and not (low.is_whole and high.is_whole):
        hint = "add a step, as in 0.0..1.0 step 0.1; for a computed bound, use floor() or round()"
        raise Fault("a range without a step needs whole numbers at both ends", hint=hint)
    if step is not None and step.data <= 0:
        raise Fault("the step must be greater than 0")
    integers = low.is_whole and (step is None or step.is_whole)
    return Range(_decimal(low), _decimal(high), Fraction(1) if step is None else _decimal(step), integers)


def _decimal(constant: Node) -> Fraction:
    """The decimal that was meant: 15 digits drop the rounding error of `3 * 0.1`."""
    return Fraction(constant.data if constant.is_whole else f"{constant.data:.15g}")


def contains(make: Factory, members: Value, item: Node, span: Span) -> Node:
    if isinstance(members, Range):
        return _on_range(make, members, item)
    if isinstance(members, Choices):
        if members.size and members.nominal != (item.kind == "text"):
            raise Fault("a text cannot be compared with a number")
        positions = Keyed(members.members)
    elif isinstance(members, NamedTable):
        positions = members.positions
    else:
        raise mismatch("a set, a range or a table", members, span)
    if item.is_constant:
        return make.constant(positions.value(item.data) is not None)
    # Asking whether the item equals itself leaves the answer undefined where the item is.
    return make.apply("and", make.apply("==", item, item), make.apply("defined", make.lookup(positions, item)))


def _on_range(make: Factory, members: Range, item: Node) -> Node:
    if item.kind == "text":
        raise Fault("a text cannot be compared with a number")
    low, high = make.constant(members.value(0)), make.constant(members.value(members.size - 1))
    parts = [make.compare("<=", low, item), make.compare("<=", item, high)]
    if not (item.is_whole and members.kind == "int" and members.step == 1):
        step = make.constant(int(members.step) if members.kind == "int" else float(members.step))
        level = make.apply("round", make.apply("/", make.apply("+", item, make.apply("neg", low)), step))
        parts.append(make.compare("==", item, make.apply("+", low, make.apply("*", level, step))))
    return make.apply("and", *parts)
