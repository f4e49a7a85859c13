"""Sets and ranges: how they are made, and what it means to be in one."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from itertools import chain

from sopt.compiler.domains import Choices, Range
from sopt.compiler.expansion.values import NamedTable, Value, mismatch
from sopt.compiler.graph.factory import Factory
from sopt.compiler.graph.nodes import Node
from sopt.dsl.diagnostics import Fault, Span

_ROUNDING = Fraction(1, 10**15)  # what a few operations on floats may lose


def listed_set(members: Sequence[Node]) -> Choices:
    if len({member.kind == "text" for member in members}) > 1:
        raise Fault("this set mixes texts and numbers", hint="put the numbers in quotes to make labels of them")
    return Choices(list(dict.fromkeys(member.data for member in members)))


def range_of(low: Node, high: Node, step: Node | None = None) -> Range:
    if step is None and not (low.is_whole and high.is_whole):
        hint = "add a step, as in 0.0..1.0 step 0.1; or make the ends whole: 1000 for 1e3, n // 2 for n / 2"
        raise Fault("a range without a step needs whole numbers at both ends", hint=hint)
    stride = Fraction(1) if step is None else _meant(step)
    if stride <= 0:
        raise Fault("the step must be greater than 0", hint="write the smaller end first")
    integers = low.is_whole and (step is None or step.is_whole)
    first, last = _meant(low), _meant(high)
    nearest = first + round((last - first) / stride) * stride
    if not (integers and high.is_whole) and last < nearest <= last + min(abs(last) * _ROUNDING, stride / 1000):
        last = nearest  # as in 0..pi step pi / 7
    return Range(first, last, stride, integers)


def _meant(constant: Node) -> Fraction:
    """The short decimal or simple fraction that was meant, without the rounding error of `3 * 0.1` or `1 / 6`."""
    value = constant.data
    if constant.is_whole:
        return Fraction(value)
    decimals = (Fraction(f"{value:.{digits}g}") for digits in range(1, 14))
    for guess in chain([Fraction(0)], decimals, [Fraction(value).limit_denominator(10_000)]):
        if abs(guess - Fraction(value)) <= constant.size * _ROUNDING:
            return guess
    return Fraction(repr(value))


def contains(make: Factory, members: Value, item: Node, span: Span) -> Node:
    if isinstance(members, Range):
        return _on_range(make, members, item)
    if isinstance(members, Choices):
        if members.size and members.nominal != (item.kind == "text"):
            raise Fault("a text cannot be compared with a number")
        positions = members.levels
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
    step = make.constant(int(members.step) if members.kind == "int" else float(members.step))
    offset = make.apply("+", item, make.apply("neg", low))
    if not (item.is_whole and members.kind == "int"):
        level = make.apply("round", make.apply("/", offset, step))
        parts.append(make.compare("==", item, make.apply("+", low, make.apply("*", level, step))))
    elif members.step > 1:
        parts.append(make.compare("==", make.apply("%", offset, step), make.constant(0)))
    return make.apply("and", *parts)
