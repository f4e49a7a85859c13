"""Bounds the values of formulas by interval arithmetic. The bounds hold wherever the formula is defined."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from sopt.compiler.arrays import Designs, Floats, Mask
from sopt.compiler.graph.lookups import Keyed, Listed, as_float
from sopt.compiler.graph.nodes import LARGEST_EXACT_FLOAT, Node, reachable
from sopt.compiler.graph.operations import ON_ARRAYS, TOLERANCE
from sopt.compiler.graph.tape import Tape

_ROUNDING = 1e-15  # of one operation


class _Interval(NamedTuple):
    low: Any
    high: Any


_ANYTHING = _Interval(np.float64(-np.inf), np.float64(np.inf))


class Bounds:
    """Bounds explicit conditions over boxes of levels."""

    def __init__(self, conditions: Sequence[Node]) -> None:
        self._conditions, self._nodes = conditions, reachable(conditions)

    def __len__(self) -> int:
        return len(self._nodes)

    def may_hold(self, low: Designs, high: Designs, false_in: Mapping[Node, Mask] | None = None) -> Mask:
        """Return false only for a box of levels in which no design meets all the conditions.

        `false_in` gives inner conditions, each with the boxes in which it is taken to be false.
        """
        intervals = self.intervals(low, high, false_in)
        return reduce(np.logical_and, (intervals[root].high > 0 for root in self._conditions), np.ones(len(low), bool))

    def intervals(self, low: Designs, high: Designs, false_in: Mapping[Node, Mask] | None) -> dict[Node, _Interval]:
        intervals: dict[Node, _Interval] = {}
        with np.errstate(all="ignore"):
            for node in self._nodes:
                if node.is_constant:
                    interval = _Interval(*[np.float64(as_float(node.data))] * 2)
                elif node.op == "level":
                    interval = _Interval(low[:, node.data] * 1.0, high[:, node.data] * 1.0)
                else:
                    interval = _apply(node, [intervals[operand] for operand in node.operands])
                if false_in and node in false_in:
                    interval = _where(false_in[node], _Interval(0.0, 0.0), interval)
                intervals[node] = _made_safe(node, interval)
        return intervals


def surely_defined(roots: Sequence[Node], sizes: Sequence[int]) -> set[Node]:
    """Return the explicit nodes, among these and their parts, whose bounds show them to be defined at every design."""
    last = np.array([sizes]) - 1
    intervals = Bounds(roots).intervals(0 * last, last, None)
    sure: set[Node] = set()
    for node, (low, high) in intervals.items():
        # A pole or an overflow leaves no finite bound, and neither does a power whose base may be negative.
        is_bounded = node.op != "lookup" and np.isfinite([low, high]).all()
        if node.op in ("sqrt", "log", "log10", "%") and is_bounded:
            least = intervals[node.operands[-1]].low
            is_bounded = np.all(least >= 0 if node.op == "sqrt" else least > 0)
        if node.total or (sure.issuperset(node.operands) and is_bounded):
            sure.add(node)
    return sure


class ResponseBounds:
    """Bounds formulas at single designs, of which only some responses are known."""

    def __init__(self, roots: Sequence[Node]) -> None:
        nodes = reachable(roots, lambda node: node.simulated)
        self._roots, self._simulated = roots, [node for node in nodes if node.simulated]
        self._explicit = [node for node in nodes if not node.simulated]
        self._tape = Tape(self._explicit)

    def __call__(self, designs: Designs, responses: Floats) -> tuple[Floats, Floats]:
        """Return the least and the largest value of each root at each design. A NaN response may be anything."""
        intervals = {node: _around(values) for node, values in zip(self._explicit, self._tape(designs).T)}
        with np.errstate(all="ignore"):
            for node in self._simulated:
                operands = [intervals[operand] for operand in node.operands]
                if node.op == "peak":
                    # An unbounded term moves the sides of a comparison apart far faster than it widens the tolerance.
                    operands = [_Interval(*(np.where(np.isinf(end), 0, end) for end in each)) for each in operands]
                is_response = node.op == "response"
                intervals[node] = (
                    _around(responses[:, node.data]) if is_response else _made_safe(node, _apply(node, operands))
                )
        low, high = np.empty((2, len(designs), len(self._roots)))
        for column, root in enumerate(self._roots):
            low[:, column], high[:, column] = intervals[root]
        return low, high


def _around(values: Floats) -> _Interval:
    return _Interval(np.fmax(values, -np.inf), np.fmin(values, np.inf))


def _made_safe(node: Node, interval: _Interval) -> _Interval:
    low, high = interval
    if node.kind == "bool":
        return _Interval(np.fmax(low, 0.0), np.fmin(high, 1.0))
    if node.kind == "float" or node.is_wide:
        exact_below = LARGEST_EXACT_FLOAT if node.is_whole else 0
        low = low - _ROUNDING * np.abs(low) * (np.abs(low) >= exact_below)
        high = high + _ROUNDING * np.abs(high) * (np.abs(high) >= exact_below)
    return _Interval(np.fmax(low, -np.inf), np.fmin(high, np.inf))  # a NaN bounds nothing


def _apply(node: Node, operands: list[_Interval]) -> _Interval:
    op, first = node.op, operands[0]
    match op:
        case "+":
            return reduce(lambda a, b: _made_safe(node, _rising(np.add, [a, b])), operands)
        case "*":
            return reduce(lambda a, b: _made_safe(node, _corners(np.multiply, a, b)), operands)
        case "min" | "max" | "exp" | "floor" | "ceil" | "round":
            return _rising(ON_ARRAYS[op], operands)
        case "sqrt" | "log" | "log10":
            return _rising(getattr(np, op), [_Interval(np.maximum(first.low, 0), first.high)])
        case "and" | "or":
            return _rising(ON_ARRAYS["min" if op == "and" else "max"], operands)
        case "abs" | "peak":
            return _rising(ON_ARRAYS["max"], [_magnitude(operand) for operand in operands])
        case "neg" | "not":
            return _Interval(ON_ARRAYS[op](first.high), ON_ARRAYS[op](first.low))
        case "/":
            return _quotient(*operands)
        case "//":
            low, high = _made_safe(node, _quotient(*operands))
            return _Interval(low - 2, high + 1)
        case "%":
            return _Interval(np.minimum(operands[1].low, 0), np.maximum(operands[1].high, 0))
        case "**":
            return _power(node.operands[1], *operands)
        case "sin" | "cos":
            return _Interval(np.float64(-1), np.float64(1))
        case "<" | "<=" | "==":
            return _comparison(op, *operands)
        case "if":
            then, test, otherwise = operands
            return _where(test.low > 0, then, _where(test.high < 1, otherwise, _hull([then, otherwise])))
        case "select":
            return _hull(operands[1:])
        case "lookup":
            return _lookup(node.data, first)
    return _ANYTHING


def _rising(function: Callable[..., Any], operands: Sequence[_Interval]) -> _Interval:
    return _Interval(
        function(*(operand.low for operand in operands)), function(*(operand.high for operand in operands))
    )


def _corners(function: Callable[..., Any], first: _Interval, second: _Interval) -> _Interval:
    return _hull([_Interval(*[function(one, other)] * 2) for one in first for other in second])


def _quotient(dividend: _Interval, divisor: _Interval) -> _Interval:
    return _where((divisor.low > 0) | (divisor.high < 0), _corners(np.divide, dividend, divisor))


def _hull(intervals: Sequence[_Interval]) -> _Interval:
    lows, highs = zip(*intervals)
    return _Interval(reduce(np.minimum, lows), reduce(np.maximum, highs))


def _where(condition: Any, then: _Interval, otherwise: _Interval = _ANYTHING) -> _Interval:
    return _Interval(np.where(condition, then.low, otherwise.low), np.where(condition, then.high, otherwise.high))


def _magnitude(interval: _Interval) -> _Interval:
    low, high = interval
    return _Interval(np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high))


def _power(exponent_node: Node, base: _Interval, exponent: _Interval) -> _Interval:
    if exponent_node.is_constant and exponent_node.data > 0 and exponent_node.data % 1 == 0:
        power = float(exponent_node.data)
        return _rising(lambda value: np.power(value, power), [base if power % 2 else _magnitude(base)])
    return _where(base.low > 0, _corners(np.power, base, exponent))


def _comparison(op: str, left: _Interval, right: _Interval, largest_term: _Interval | None = None) -> _Interval:
    tolerance = 0.0 if largest_term is None else 2 * TOLERANCE * largest_term.high
    above, below = left.low - right.high > tolerance, right.low - left.high > tolerance
    if op == "<=":
        surely, never = left.high <= right.low, above
    elif op == "<":
        surely, never = below, left.low >= right.high
    else:
        surely, never = (left.high <= right.low) & (left.low >= right.high), above | below
    return _Interval(surely * 1.0, 1.0 - never)


def _lookup(table: Any, position: _Interval) -> _Interval:
    if isinstance(table, Keyed):
        return _Interval(np.float64(0), np.float64(table.largest - 1))
    if not isinstance(table, Listed):
        return _rising(table.values, [position])
    items = table.floats[:-1]
    first, last = (np.clip(end, 0, len(items) - 1).astype(np.int64) for end in position)

    def bound(extreme: Any, tighter: Any) -> Any:
        """Bound by the items up to `last`, and by those from `first` on. That is exact if the items are sorted."""
        return tighter(extreme.accumulate(items)[last], extreme.accumulate(items[::-1])[::-1][first])

    return _where(
        first == last, _Interval(items[first], items[last]), _Interval(bound(np.fmin, np.fmax), bound(np.fmax, np.fmin))
    )
