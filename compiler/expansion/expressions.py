"""From an expression's syntax to its value, with every loop unrolled and every constant folded."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from sopt.compiler.domains import Choices, Domain
from sopt.compiler.expansion import functions, indexing, sets
from sopt.compiler.expansion.names import free_names
from sopt.compiler.expansion.values import Family, Lazy, NamedTable, Ready, RowValue, Scope, Value, mismatch
from sopt.compiler.graph.factory import Factory
from sopt.compiler.graph.nodes import Node
from sopt.dsl import limits, syntax
from sopt.dsl.diagnostics import Fault, LimitFault, Span
from sopt.dsl.errors import choices


class Expander:
    def __init__(self) -> None:
        self.make = Factory()
        self.names: dict[str, Lazy | Ready] = {"pi": Ready(self.make.constant(math.pi))}
        self.labels: dict[Node, Sequence[Any]] = {}  # all that a variable's label or key could be compared with
        self._rounds_left = 2 * limits.NODES  # of loops, which a filter may keep from making any node

    def value(self, node: syntax.Expression, scope: Scope) -> Value:
        try:
            match node:
                case syntax.Name():
                    return scope[node.text] if node.text in scope else self.names[node.text].get()
                case syntax.Literal():
                    return self.make.constant(node.value)
                case syntax.Chain():
                    return self._comparison(node, scope) if node.kind == "comparison" else self._arithmetic(node, scope)
                case syntax.Subscript():
                    return self._subscript(node, scope)
                case syntax.Attribute():
                    return self._attribute(node, scope)
                case syntax.Call():
                    return functions.call(self, node, scope)
                case syntax.Operation():
                    return self._operation(node, scope)
        except Fault as fault:
            fault.span = fault.span or node.span
            raise

    def scalar(self, node: syntax.Expression, scope: Scope) -> Node:
        return indexing.as_scalar(self.make, self.value(node, scope), node.span)

    def number(self, node: syntax.Expression, scope: Scope) -> Node:
        return self.as_number(self.value(node, scope), node.span)

    def condition(self, node: syntax.Expression, scope: Scope) -> Node:
        return self.as_condition(self.value(node, scope), node.span)

    def as_number(self, value: Value, span: Span) -> Node:
        if isinstance(value, RowValue) and value.source.table.key.kind in ("int", "float"):
            return self.make.lookup(value.source.cells(value.source.table.key), value.position)
        if not isinstance(value, Node) or value.kind == "text":
            raise mismatch("a number", value, span)
        return value

    def as_condition(self, value: Value, span: Span) -> Node:
        if isinstance(value, Node) and value.kind == "bool":
            return value
        if isinstance(value, Node) and value.kind == "int" and value.size <= 1:
            return self.make.compare("!=", value, self.make.constant(0))
        raise mismatch("a condition", value, span)

    def fixed(self, value: Node, span: Span, what: str) -> Node:
        if not value.is_constant:
            cause = "a response" if value.simulated else "a variable"
            hint = "to restrict a choice, write a constraint; for one that holds only sometimes, use 'implies'"
            raise Fault(f"{what} must be constant, but this depends on {cause}", span, hint)
        return value

    def constant(self, node: syntax.Expression, scope: Scope, what: str) -> Any:
        return self.fixed(self.scalar(node, scope), node.span, what).data

    def passes(self, condition: syntax.Expression, scope: Scope) -> bool:
        return bool(self.fixed(self.condition(condition, scope), condition.span, "a filter").data)

    def junction(self, op: str, parts: Iterable[Node]) -> Node:
        """`and` or `or`. A constant that settles it stops the expansion of the rest."""
        kept = []
        for part in parts:
            settles = part.is_constant and part.data == (op == "or")
            if settles or not part.is_constant:
                kept.append(part)
            if settles:
                break
        return kept[0] if len(kept) == 1 else self.make.apply(op, *kept)

    def members(self, collection: Value, span: Span) -> Iterator[Value]:
        count = self._count(collection, span)
        self._rounds_left -= count
        if self._rounds_left < 0:
            raise LimitFault(limits.TOO_MANY_NODES, span)
        if isinstance(collection, NamedTable):
            return (RowValue(collection, self.make.constant(row)) for row in range(count))
        assert isinstance(collection, Domain)
        return (self.make.constant(collection.value(level)) for level in range(count))

    def scopes(self, loops: Sequence[syntax.Loop], scope: Scope) -> Iterator[Scope]:
        """The scope of each round of the loops that their filters let through."""
        if loops and self.least_rounds(loops, scope) > limits.NODES * (2 if any(loop.filters for loop in loops) else 1):
            raise LimitFault(limits.TOO_MANY_NODES, loops[0].members.span)
        return self._unroll(loops, scope)

    def least_rounds(self, loops: Sequence[syntax.Loop], scope: Scope) -> int:
        """How often the leading loops go round, as far as can be told without running them."""
        rounds, bound = 1, set[str]()
        for loop in loops:
            if bound and any(
                isinstance(name, syntax.Name) and name.text in bound for name, _ in free_names([loop.members])
            ):
                break
            rounds *= self._count(self.value(loop.members, scope), loop.members.span)
            bound.add(loop.name.text)
            if loop.filters:
                break
        return rounds

    def _unroll(self, loops: Sequence[syntax.Loop], scope: Scope) -> Iterator[Scope]:
        if not loops:
            yield scope
            return
        loop = loops[0]
        for member in self.members(self.value(loop.members, scope), loop.members.span):
            inner = {**scope, loop.name.text: member}
            if all(self.passes(condition, inner) for condition in loop.filters):
                yield from self._unroll(loops[1:], inner)

    def _count(self, collection: Value, span: Span) -> int:
        if not isinstance(collection, Domain | NamedTable):
            raise mismatch("a set, a range or a table", collection, span)
        return collection.size if isinstance(collection, Domain) else len(collection.table)

    def _arithmetic(self, node: syntax.Chain, scope: Scope) -> Node:
        first, *rest = [self.number(operand, scope) for operand in node.operands]
        if node.kind == "sum":
            terms = [self.make.apply("neg", term) if sign == "-" else term for sign, term in zip(node.operators, rest)]
            return self.make.apply("+", first, *terms)
        for op, factor in zip(node.operators, rest):
            first = self.make.apply(op, first, factor)
        return first

    def _comparison(self, node: syntax.Chain, scope: Scope) -> Node:
        links = zip(node.operands, node.operators, node.operands[1:])
        return self.junction("and", (self._link(left, op, right, scope) for left, op, right in links))

    def _link(self, left: syntax.Expression, op: str, right: syntax.Expression, scope: Scope) -> Node:
        if op in ("==", "!="):
            equal = self._equal(left, right, scope)
            return equal if op == "==" else self.make.apply("not", equal)
        if not op.endswith("in"):
            return self.make.compare(op, self.number(left, scope), self.number(right, scope))
        if isinstance(right, syntax.Operation) and right.operator == "set":
            inside = self.junction("or", (self._equal(left, member, scope) for member in right.operands))
        else:
            inside = sets.contains(self.make, self.value(right, scope), self._exact(left, scope), right.span)
        return inside if op == "in" else self.make.apply("not", inside)

    def _exact(self, node: syntax.Expression, scope: Scope) -> Node:
        value = self.scalar(node, scope)
        if value.simulated and value.kind == "float":
            hint = f"give a band instead, as in 4.9 <= {node.text if isinstance(node, syntax.Name) else 'y'} <= 5.1"
            raise Fault("a response cannot be tested for equality", node.span, hint)
        return value

    def _equal(self, left: syntax.Expression, right: syntax.Expression, scope: Scope) -> Node:
        first, second = self._exact(left, scope), self._exact(right, scope)
        if (first.kind == "text") != (second.kind == "text"):
            if isinstance(self.value(left, scope), RowValue) or isinstance(self.value(right, scope), RowValue):
                return self.make.compare("==", self.number(left, scope), self.number(right, scope))
            raise Fault("a text cannot be compared with a number", Span(left.span.start, right.span.end))
        for variable, other in ((first, right), (second, left)):
            known = self.labels.get(variable)
            if known is not None and isinstance(other, syntax.Literal) and other.value not in known:
                hint = choices(str(other.value), known)
                raise Fault(f"'{other.value}' is not one of the choices", other.span, hint)
        return self.make.compare("==", first, second)

    def _subscript(self, node: syntax.Subscript, scope: Scope) -> Value:
        target = self.value(node.target, scope)
        if isinstance(target, RowValue) and target.on_trial:
            return target
        for index in node.indices:
            target = indexing.element(self.make, target, self.scalar(index, scope), index.span)
        return target

    def _attribute(self, node: syntax.Attribute, scope: Scope) -> Value:
        target = self.value(node.target, scope)
        if isinstance(target, NamedTable):
            rows = zip(target.table.keys, self.members(target, node.span))
            cells = {key: indexing.cell(self.make, row, node.column) for key, row in rows if isinstance(row, RowValue)}
            return Family(f"{target.name}.{node.column.text}", {key: Ready(cell) for key, cell in cells.items()})
        if not isinstance(target, RowValue):
            raise mismatch("a table's row", target, node.target.span)
        return indexing.cell(self.make, target, node.column)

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
            case "..":
                return sets.range_of(*(self.fixed(self.number(end, scope), end.span, "a range") for end in operands))
            case _:
                return make.apply("+" if op == "pos" else op, *(self.number(operand, scope) for operand in operands))
