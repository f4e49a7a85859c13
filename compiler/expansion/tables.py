"""Expands the statement `table`, and checks the cells that simulators get."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import Any

from sopt.compiler import tables
from sopt.compiler.domains import Catalogue
from sopt.compiler.expansion.context import Context
from sopt.compiler.expansion.indexing import rows_reached
from sopt.compiler.expansion.values import NamedTable, RowValue
from sopt.compiler.tables.codes import lost_spelling, near_misses
from sopt.compiler.tables.names import fold, written
from sopt.dsl import syntax
from sopt.dsl.diagnostics import Fault, Span

_FOR_FILES = ("sheet", "header", "rows")


def expand_table(context: Context, statement: syntax.Table, records: object | None) -> NamedTable:
    """Read a table. `records`, given from Python, take the place of the statement's own rows or file."""
    name = statement.name.text
    clauses = {setting.keyword: _clause(context, setting) for setting in statement.settings}
    file = clauses.pop("from", None)
    layout = {keyword: clauses.pop(keyword) for keyword in _FOR_FILES if keyword in clauses}
    if records is None and (file is None) == (not statement.rows):
        hint = f'write table {name} from "file.csv", or put a header line and rows between {{ and }}'
        raise Fault("a table needs either rows or a file", statement.span, hint)
    if file is None and layout:
        raise Fault(f"'{next(iter(layout))}' is for a table from a file", statement.span)
    if "key" in clauses and "numbered" in clauses:
        raise Fault("a table cannot have both 'key' and 'numbered'", statement.span, "take one of them out")
    rows = _by_line(context.source.text, statement.rows if records is None and file is None else ())
    try:
        if records is not None:
            table = tables.table_from_records(records, shown_as=f"tables['{name}']", **clauses)
        elif file is not None:
            table = tables.read_table(context.folder / file.replace("\\", "/"), shown_as=file, **layout, **clauses)
        else:
            texts = [(line, context.source.text[start:end]) for line, (start, end) in rows.items()]
            table = tables.inline_table(texts, shown_as=f"table '{name}'", **clauses)
    except tables.TableError as error:
        raise Fault(str(error), rows.get(error.line or 0, statement.span)) from None
    context.tables[name] = NamedTable(name, table, statement.span)
    return context.tables[name]


def _by_line(text: str, rows: tuple[Span, ...]) -> dict[int, Span]:
    numbered, line, counted = {}, 1, 0
    for row in rows:
        line, counted = line + text.count("\n", counted, row.start), row.start
        numbered[line] = row
    return numbered


def _clause(context: Context, setting: syntax.Setting) -> Any:
    keyword, nodes = setting.keyword, setting.values
    if keyword == "numbered":
        return True
    if keyword in ("key", "text"):
        return [node.text for node in nodes if isinstance(node, syntax.Name)]
    context.check(nodes)
    values = [context.expander.constant(node, {}, f"'{keyword}'") for node in nodes]
    for node, value in zip(nodes, values):
        if keyword in ("header", "rows") and not (type(value) is int and value > 0):
            raise Fault(f"'{keyword}' takes the number of a row, from 1", node.span)
        if keyword in ("from", "sheet") and not isinstance(value, str):
            raise Fault(f"'{keyword}' takes a name in quotes", node.span)
    if keyword != "rows":
        return values[0]
    if values[0] > values[1]:
        raise Fault("'rows' names no row", setting.span, "write the first row's number first")
    return range(values[0], values[1] + 1)


def check_cells(context: Context) -> Iterator[str]:
    """Report the cells whose reading could change a result, and yield a warning for each column with lesser faults."""
    catalogues = {variable.domain for variable in context.variables if isinstance(variable.domain, Catalogue)}
    for named in context.tables.values():
        table, everything = named.table, range(len(named.table))
        passed = set[int]().union(*(rows_reached(RowValue(named, at)) if at else everything for at in named.passed))
        kept = passed.union(*(domain.rows for domain in catalogues if domain.table is table)) or everything
        for column in table.columns:
            if (first := min(column.guesses & passed, default=None)) is not None:
                hint = f"a simulator gets this cell; `text {written(column.name)}` would hand the column over as typed"
                context.source.report(Fault(column.faults[first], named.span, hint if column.texts[first] else ""))
            elif column not in named.used and (faults := [text for at, text in column.faults.items() if at in kept]):
                yield f"{faults[0]} (no formula uses this column{'; a simulator gets the cell as text' * bool(passed)})"
            if column in named.used and (texts := context.expander.compared.get(fold(column.name))):
                for message in islice(near_misses(table, column, texts), 1):
                    context.source.report(Fault(message, named.span))
            rows = everything if column in named.used else passed
            if rows and (loss := lost_spelling(table, column, rows, is_passed=bool(passed))):
                message, matters = loss
                if matters:
                    context.source.report(Fault(message, named.span))
                yield message
