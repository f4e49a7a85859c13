"""Expands an expression to its value, with every loop unrolled and every constant folded."""

from __future__ import annotations

from sopt.compiler.continuous import continuous_range
from sopt.compiler.domains import Choices
from sopt.compiler.expansion import comparisons, functions, indexing, sets
from sopt.compiler.expansion.base import BaseExpander
from sopt.compiler.expansion.loops import Loops
from sopt.compiler.expansion.values import Family, NamedTable, Ready, RowValue, Scope, Value, mismatch
from sopt.compiler.graph.nodes import Node
from sopt.compiler.simulator import Key
from sopt.dsl import syntax
from sopt.dsl.diagnostics import Fault


class Expander(BaseExpander):
    """Expands each kind of expression."""

    def __init__(self) -> None:
        super().__init__()
        self.loops = Loops(self)

    def value(self, node: syntax.Expression, scope: Scope) -> Value:
        try:
            match node:
                case syntax.Name():
                    return scope[node.text] if node.text in scope else self.names[node.text].get()
                case syntax.Literal():
                    return self.make.constant(node.value)
                case syntax.Chain(kind="comparison"):
                    return comparisons.chain(self, node, scope)
                case syntax.Chain():
                    return self._arithmetic(node, scope)
                case syntax.Subscript():
                    return self._subscript(node, scope)
                case syntax.Attribute():
                    return self._attribute(node, scope)
                case syntax.Call():
                    return functions.call(self, self.loops, node, scope)
                case syntax.Operation():
                    return self._operation(node, scope)
        except Fault as fault:
            fault.span = fault.span or node.span
            raise

    def _arithmetic(self, node: syntax.Chain, scope: Scope) -> Node:
        first, *rest = [self.number(operand, scope) for operand in node.operands]
        if node.kind == "sum":
            terms = [self.make.apply("neg", term) if sign == "-" else term for sign, term in zip(node.operators, rest)]
            return self.make.apply("+", first, *terms)
        for op, factor in zip(node.operators, rest):
            first = self.make.apply(op, first, factor)
        return first

    def _subscript(self, node: syntax.Subscript, scope: Scope) -> Value:
        target = self.value(node.target, scope)
        if isinstance(target, RowValue) and target.is_candidate:
            return target
        for index in node.indices:
            chosen, switch = indexing.unswitched(self.value(index, scope))
            key = indexing.as_scalar(self.make, chosen, index.span)
            if isinstance(target, Family) and not key.is_constant:
                self.loops.spend(sum(1 for _ in target.elements()))
            target = indexing.switched(self.make, indexing.element(self.make, target, key, index.span), switch)
        return target

    def _attribute(self, node: syntax.Attribute, scope: Scope) -> Value:
        target = self.value(node.target, scope)
        if isinstance(target, NamedTable):
            return self._whole_column(target, node.column)
        if not isinstance(target, RowValue):
            raise mismatch("a table's row", target, node.target.span)
        return indexing.cell(self.make, target, node.column)

    def _whole_column(self, source: NamedTable, column: syntax.Name) -> Family:
        if column.text not in source.families:
            source.reach()
            self.loops.spend(len(source.table))
            rows = {key: RowValue(source, self.make.constant(row)) for row, key in enumerate(source.table.keys)}
            cells: dict[Key, Ready] = {key: Ready(indexing.cell(self.make, row, column)) for key, row in rows.items()}
            source.families[column.text] = Family(f"{source.name}.{column.text}", cells)
        return source.families[column.text]

    def _operation(self, node: syntax.Operation, scope: Scope) -> Value:
        make, op, operands = self.make, node.operator, node.operands
        match op:
            case "and" | "or":
                return self.junction(op, (self.condition(operand, scope) for operand in operands))
            case "not":
                return make.apply(op, self.condition(operands[0], scope))
            case "implies":
                premise = syntax.Operation(operands[0].span, "not", operands[:1])
                return self.junction("or", (self.condition(part, scope) for part in (premise, operands[1])))
            case "if":
                test = self.condition(operands[1], scope)
                if test.is_constant:
                    return self.value(operands[0 if test.data else 2], scope)
                return indexing.merge(make, op, test, [self.value(branch, scope) for branch in operands[::2]])
            case "bool":
                return Choices((False, True))
            case "set":
                return sets.listed_set([self.fixed(self.scalar(m, scope), m.span, "a set's member") for m in operands])
            case ".." if sets.is_continuous(node):
                return continuous_range(*(self.number(end, scope).data for end in operands))
            case "..":
                return sets.range_of(*(self.fixed(self.number(end, scope), end.span, "a range") for end in operands))
            case _:
                numbers = [self.number(operand, scope) for operand in operands]
                return make.apply("+", make.constant(0), *numbers) if op == "pos" else make.apply(op, *numbers)
