"""The terms after a response's `~`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from sopt.compiler.domains import Catalogue, Choices
from sopt.compiler.expansion.declarations import Declarations
from sopt.compiler.expansion.functions import TERM_SETS
from sopt.compiler.expansion.indexing import as_scalar
from sopt.compiler.expansion.values import Family, RowValue, Scope, Value
from sopt.compiler.features import MOST_COORDINATES
from sopt.compiler.graph.lookups import Listed
from sopt.compiler.graph.nodes import Node, reachable, variables_of
from sopt.compiler.problem import Regressor
from sopt.dsl import syntax
from sopt.dsl.diagnostics import Fault, Span


def expand_regressors(
    declared: Declarations, terms: Sequence[syntax.Term], scope: Scope, inputs: Sequence[tuple[str, Value]]
) -> tuple[Regressor, ...]:
    found: list[Regressor] = []
    for term in terms:
        for inner in declared.expander.scopes(term.loops, scope):
            found += _expand(declared, term, inner, inputs)
        if any(regressor.node.simulated for regressor in found):
            raise Fault("a regressor cannot depend on a response", term.value.span)
    return _without_repeats([regressor for regressor in found if not regressor.node.is_constant])


def _expand(
    declared: Declarations, term: syntax.Term, scope: Scope, inputs: Sequence[tuple[str, Value]]
) -> list[Regressor]:
    expander, node = declared.expander, term.value
    indices = [f"{loop.name.text} = {as_scalar(expander.make, scope[loop.name.text]).data}" for loop in term.loops]
    suffix = f" for {', '.join(indices)}" if indices else ""
    is_set = isinstance(node, syntax.Call) and node.function.text in TERM_SETS
    arguments, loops = (node.arguments, node.loops) if isinstance(node, syntax.Call) and is_set else ((node,), ())
    named = [
        (declared.source.quote(argument.span) + suffix, expander.value(argument, inner))
        for inner in expander.scopes(loops, scope)
        for argument in arguments
    ]
    linear = [
        term for text, value in (named if arguments else inputs) for term in _linear(declared, text, value, node.span)
    ]
    if isinstance(node, syntax.Call) and node.function.text == "quadratic":
        pairs = combinations_with_replacement(linear, 2)
        return linear + [Regressor(f"{a.text} * {b.text}", expander.make.apply("*", a.node, b.node)) for a, b in pairs]
    return linear


def _linear(declared: Declarations, text: str, value: Value, span: Span) -> Iterator[Regressor]:
    """A number itself; a row's feature columns; a dummy for each label but the first."""
    make = declared.expander.make
    if isinstance(value, Family):
        for key, entry in value.entries.items():
            yield from _linear(declared, f"{text}[{key}]", entry.get(), span)
    elif isinstance(value, Node) and value.kind != "text":
        if not value.is_constant:
            yield Regressor(text, value)
    elif isinstance(value, Node | RowValue):
        node = value if isinstance(value, Node) else value.position
        for variable in (declared.variables[index] for index in variables_of([node])):
            domain, (level,) = variable.domain, variable.node.operands
            if not isinstance(domain, Choices) or domain.ordered:
                yield Regressor(variable.label, variable.node)
            elif isinstance(domain, Catalogue) and 0 < len(domain.features) <= MOST_COORDINATES:
                for column in domain.features:
                    cells = declared.tables[domain.name].cells(column)
                    yield Regressor(f"{variable.label}.{column.name}", make.lookup(cells, variable.node))
            elif domain.nominal:
                for index, label in list(enumerate(domain.members))[1:]:
                    yield Regressor(f"({variable.label} == {label!r})", make.compare("==", level, make.constant(index)))
            else:
                for index, component in enumerate(domain.coordinates(np.arange(domain.size)).T):
                    yield Regressor(
                        f"{variable.label} (component {index + 1})", make.lookup(Listed(component.tolist()), level)
                    )


def _without_repeats(regressors: Sequence[Regressor]) -> tuple[Regressor, ...]:
    """The first of those that are multiples of each other, such as `x*z` and `2*z*x`."""
    if len({regressor.node.variable for regressor in regressors if regressor.node.variable >= 0}) == len(regressors):
        return tuple(regressors)
    import sympy

    forms: dict[Node, Any] = {}
    depths: dict[Node, int] = {}
    for node in reachable(regressor.node for regressor in regressors):
        operands = [forms[operand] for operand in node.operands]
        depths[node] = 1 + max((depths[operand] for operand in node.operands), default=0)
        small_power = node.op == "**" and node.operands[1].is_constant and abs(node.operands[1].data) <= 10
        if node.is_constant and node.kind != "text":
            forms[node] = sympy.Rational(*node.data.as_integer_ratio())
        elif depths[node] > 10 or not (node.op in ("+", "*", "neg", "/") or small_power):
            forms[node] = sympy.Symbol(f"n{node.serial}")
        elif node.op in ("+", "*"):
            forms[node] = (sympy.Add if node.op == "+" else sympy.Mul)(*operands)
        else:
            forms[node] = (
                -operands[0]
                if node.op == "neg"
                else operands[0] / operands[1]
                if node.op == "/"
                else operands[0] ** operands[1]
            )
    firsts: dict[Any, Regressor] = {}
    for regressor in regressors:
        firsts.setdefault(forms[regressor.node].as_coeff_Mul()[1], regressor)
    return tuple(regressor for form, regressor in firsts.items() if form != 1)
