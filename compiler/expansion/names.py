"""Finds every unknown name before anything is expanded, in branches that are never taken too."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence

from sopt.compiler.expansion.functions import FUNCTIONS, TERM_SETS
from sopt.dsl import limits, syntax
from sopt.dsl.diagnostics import AlreadyReported, Fault, LimitFault, Source
from sopt.dsl.errors import choices, suggest

_NESTS_WITHOUT_BRACKETS = ("neg", "pos", "not", "**", "if", "implies")


def free_names(
    expressions: Iterable[syntax.Expression | None], loops: Sequence[syntax.Loop] = ()
) -> Iterator[tuple[syntax.Name | syntax.Call, frozenset[str]]]:
    """Each name that no loop binds and each call, with the names that are bound there."""
    stack = _within(expressions, loops, frozenset(), 0)
    while stack:
        node, bound, depth = stack.pop()
        if depth > limits.NESTING:
            raise LimitFault(limits.TOO_DEEP, node.span)
        match node:
            case syntax.Name() if node.text not in bound:
                yield node, bound
            case syntax.Call():
                yield node, bound
                stack += _within(node.arguments, node.loops, bound, depth)
            case syntax.Operation():
                stack += _within(node.operands, (), bound, depth + (node.operator in _NESTS_WITHOUT_BRACKETS))
            case syntax.Chain():
                stack += _within(node.operands, (), bound, depth)
            case syntax.Attribute():
                stack.append((node.target, bound, depth + 1))
            case syntax.Subscript():
                stack += [(node.target, bound, depth + 1), *_within(node.indices, (), bound, depth)]


def _within(
    expressions: Iterable[syntax.Expression | None], loops: Sequence[syntax.Loop], bound: frozenset[str], depth: int
) -> list[tuple[syntax.Expression, frozenset[str], int]]:
    found = []
    for loop in loops:
        found.append((loop.members, bound, depth))
        bound |= {loop.name.text}
        found += [(condition, bound, depth) for condition in loop.filters]
    return found + [(expression, bound, depth) for expression in expressions if expression is not None]


def check_names(
    expressions: Iterable[syntax.Expression | None],
    loops: Sequence[syntax.Loop],
    known: Collection[str],
    source: Source,
) -> None:
    """Reports what is unknown, and then abandons the statement."""
    faults = []
    for node, bound in free_names(expressions, loops):
        if isinstance(node, syntax.Call):
            name = node.function
            if name.text not in FUNCTIONS and name.text not in TERM_SETS:
                hint = f"an index goes in square brackets: {name.text}[...]" if name.text in known else ""
                hint = "did you mean 'log'?" if name.text == "ln" else hint or choices(name.text, FUNCTIONS)
                faults.append(Fault(f"unknown function '{name.text}'", name.span, hint))
        elif node.text not in known:
            faults.append(
                Fault(f"unknown name '{node.text}'", node.span, suggest(node.text, [*known, *bound, "true", "false"]))
            )
        else:
            continue
        if faults:
            source.report(faults[-1])
    if faults:
        raise AlreadyReported
