"""Gives each declared name its value: parameters, sets, lets, tables and variables."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from sopt.compiler import tables
from sopt.compiler.domains import Catalogue, Choices, Domain, Range
from sopt.compiler.expansion.expressions import Expander
from sopt.compiler.expansion.indexing import as_scalar
from sopt.compiler.expansion.names import check_names, free_names
from sopt.compiler.expansion.values import Family, Lazy, NamedTable, Ready, RowValue, Scope, Value, mismatch
from sopt.compiler.graph.nodes import Node, Scalar
from sopt.compiler.problem import Variable
from sopt.compiler.simulator import Key, label_of
from sopt.dsl import limits, syntax
from sopt.dsl.diagnostics import Fault, LimitFault, Source, Span

_MOST_LEVELS = 2**62


class Declarations:
    def __init__(self, source: Source, folder: Path, params: Mapping[str, Any], frames: Mapping[str, object]) -> None:
        self.source, self.folder, self.expander = source, folder, Expander()
        self._overrides, self._frames = params, frames
        self.parameters: dict[str, Scalar] = {}
        self.tables: dict[str, NamedTable] = {}
        self.variables: list[Variable] = []
        self._catalogues: dict[tuple[Any, ...], Catalogue] = {}

    def check(self, expressions: Sequence[syntax.Expression | None], loops: Sequence[syntax.Loop] = ()) -> None:
        check_names(expressions, loops, self.expander.names, self.source)

    def indexed(
        self,
        name: syntax.Name,
        loops: Sequence[syntax.Loop],
        entry: Callable[[tuple[Key, ...], Scope], Lazy | Ready],
        key: tuple[Key, ...] = (),
        scope: Scope | None = None,
    ) -> Lazy | Ready:
        """The one entry of a plain name, or the family of an indexed one."""
        if not loops:
            return entry(key, scope or {})
        entries = {}
        for inner in self.expander.scopes(loops[:1], scope or {}):
            index = as_scalar(self.expander.make, inner[loops[0].name.text]).data
            entries[index] = self.indexed(name, loops[1:], entry, (*key, index), inner)
        return Ready(Family(label_of(name.text, key), entries))

    def definition(self, statement: syntax.Definition) -> Value:
        name, expander = statement.name, self.expander
        self.check([statement.value], statement.loops)
        if statement.keyword == "param":
            value = expander.constant(statement.value, {}, "a parameter")
            if name.text in self._overrides:
                value = _override(name, value, self._overrides[name.text])
            self.parameters[name.text] = value
            return (
                expander.make.constant(value) if name.text in self._overrides else expander.scalar(statement.value, {})
            )
        if statement.keyword == "set":
            members = expander.value(statement.value, {})
            if not isinstance(members, Domain | NamedTable):
                raise mismatch("a set or a range", members, statement.value.span)
            return members

        def entry(key: tuple[Key, ...], scope: Scope) -> Lazy:
            return Lazy(
                label_of(name.text, key), name.span, self.source, lambda: expander.value(statement.value, scope)
            )

        if expander.least_rounds(statement.loops, {}) > limits.NODES:
            raise LimitFault(limits.TOO_MANY_NODES, name.span)
        return (
            self.indexed(name, statement.loops, entry).get() if statement.loops else expander.value(statement.value, {})
        )

    def table(self, statement: syntax.Table) -> NamedTable:
        name = statement.name.text
        given = {setting.keyword: self._table_setting(setting) for setting in statement.settings}
        file, key = given.pop("from", None), given.pop("key", None)
        if name not in self._frames and (file is None) == (not statement.rows):
            hint = f'write table {name} from "file.csv", or put a header line and rows between {{ and }}'
            raise Fault("a table needs either rows or a file", statement.span, hint)
        if file is None and given:
            raise Fault(f"'{next(iter(given))}' is for a table from a file", statement.span)
        first_line, lines = 0, dict[int, Span]()
        try:
            if name in self._frames:
                table = tables.table_from_records(self._frames[name], shown_as=f"tables['{name}']", key=key)
            elif file is not None:
                table = tables.read_table(self.folder / file.replace("\\", "/"), shown_as=file, key=key, **given)
            else:
                offset, first_line = 0, 1
                for row in statement.rows:
                    first_line += self.source.text.count("\n", offset, row.start)
                    offset, lines[first_line] = row.start, row
                texts = [(line, self.source.text[row.start : row.end]) for line, row in lines.items()]
                table = tables.inline_table(texts, shown_as=f"table '{name}'", key=key)
        except tables.TableError as error:
            raise Fault(str(error), lines.get(error.line or 0, statement.span)) from None
        self.tables[name] = NamedTable(name, table)
        return self.tables[name]

    def _table_setting(self, setting: syntax.Setting) -> Any:
        (node,) = setting.values
        if setting.keyword == "key":
            assert isinstance(node, syntax.Name)
            return node.text
        self.check([node])
        value = self.expander.constant(node, {}, f"'{setting.keyword}'")
        if setting.keyword == "header" and not (type(value) is int and value > 0):
            raise Fault("'header' takes the number of a row, from 1", node.span)
        if setting.keyword != "header" and not isinstance(value, str):
            raise Fault(f"'{setting.keyword}' takes a name in quotes", node.span)
        return value

    def variable(self, statement: syntax.Variable) -> Value:
        self.check([statement.domain, statement.where, statement.start], statement.loops)
        if len(self.variables) + self.expander.least_rounds(statement.loops, {}) > limits.VARIABLES:
            raise LimitFault(limits.TOO_MANY_VARIABLES, statement.name.span)
        mentioned = {
            name.text for name, _ in free_names([statement.domain, statement.where]) if isinstance(name, syntax.Name)
        }
        shared = (
            None
            if mentioned & {loop.name.text for loop in statement.loops}
            else cache(lambda: self._domain(statement, {}))
        )

        def entry(key: tuple[Key, ...], scope: Scope) -> Ready:
            return Ready(
                self._add_variable(statement, key, shared() if shared else self._domain(statement, scope), scope)
            )

        return self.indexed(statement.name, statement.loops, entry).get()

    def _add_variable(self, statement: syntax.Variable, key: tuple[Key, ...], domain: Domain, scope: Scope) -> Value:
        if len(self.variables) >= limits.VARIABLES:
            raise LimitFault(limits.TOO_MANY_VARIABLES, statement.name.span)
        label, make = label_of(statement.name.text, key), self.expander.make
        if not 0 < domain.size <= _MOST_LEVELS:
            reason = "no row passes 'where'" if statement.where else "its domain is empty"
            message = (
                f"'{label}' has more levels than the limit of 2^62"
                if domain.size
                else f"'{label}' has no level: {reason}"
            )
            raise Fault(message, (statement.where or statement.domain).span)
        start = None
        if statement.start is not None:
            value = self.expander.constant(statement.start, scope, "a start")
            if (start := domain.level_of(value)) is None:
                raise Fault(
                    f"the start {value!r} is not a level of '{label}'",
                    statement.start.span,
                    f"its levels are {domain.describe()}",
                )

        level = make.level(len(self.variables), domain.size)
        result: Node | RowValue
        if isinstance(domain, Catalogue):
            node = make.lookup(domain.row_of_level, level)
            result = RowValue(self.tables[domain.name], node)
            if domain.table.key.kind == "text":
                self.expander.labels[as_scalar(make, result)] = result.source.keys.items
        else:
            assert isinstance(domain, Range | Choices)
            result = node = make.lookup(domain if isinstance(domain, Range) else domain.lookup, level)
            if isinstance(domain, Choices) and domain.nominal:
                self.expander.labels[node] = domain.members
        self.variables.append(Variable(statement.name.text, key, domain, node, start))
        return result

    def _domain(self, statement: syntax.Variable, scope: Scope) -> Domain:
        members = self.expander.value(statement.domain, scope)
        if isinstance(members, NamedTable):
            return self._catalogue(statement, members, scope)
        if not isinstance(members, Domain):
            raise mismatch("a range, a set or a table", members, statement.domain.span)
        if statement.where or statement.using:
            raise Fault(
                "'where' and 'using' are for a variable over a table", (statement.where or statement.using[0]).span
            )
        return Choices(sorted(members.members)) if isinstance(members, Choices) and members.ordered else members

    def _catalogue(self, statement: syntax.Variable, source: NamedTable, scope: Scope) -> Catalogue:
        table, make, where = source.table, self.expander.make, statement.where
        rows = tuple(
            row
            for row in range(len(table))
            if where is None
            or self.expander.passes(
                where, {**scope, statement.name.text: RowValue(source, make.constant(row), on_trial=True)}
            )
        )
        columns = []
        for name in statement.using:
            try:
                columns.append(table.find(name.text))
                table.require(columns[-1], rows)
            except tables.TableError as error:
                raise Fault(str(error), name.span) from None
            if np.isnan(columns[-1].numbers[list(rows)]).any():
                raise Fault(f"'using' needs numbers, but the column '{columns[-1].name}' holds text", name.span)
            source.used[columns[-1]] = None
        key = (source, rows, *columns)
        if key not in self._catalogues:
            kept = np.array(rows, np.int64)
            candidates = columns or [column for column in table.columns if column.kind != "text"]
            varying = [column for column in dict.fromkeys(candidates) if rows and np.ptp(column.numbers[kept]) > 0]
            self._catalogues[key] = Catalogue(source.name, table, rows, varying)
        return self._catalogues[key]


def _override(name: syntax.Name, default: Scalar, given: Any) -> Scalar:
    """The given value as the parameter's own kind. The command line gives everything as text."""
    if isinstance(given, np.generic):
        given = given.item()
    if isinstance(given, str) and not isinstance(default, str):
        given = _spelt(given.strip())
    if isinstance(default, str):
        fits, wanted = isinstance(given, str), "a text"
    elif isinstance(default, bool):
        fits, wanted = given in (False, True), "true or false"
        given = bool(given) if fits else given
    else:
        fits, wanted = isinstance(given, numbers.Real) and abs(given) < 1.79e308, "a number"
        given = float(given) if fits and not isinstance(given, int) else given
    if not fits:
        raise Fault(f"the parameter '{name.text}' is {wanted}, and cannot be set to {given!r}", name.span)
    return given  # type: ignore[no-any-return]


def _spelt(text: str) -> Scalar:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return text
