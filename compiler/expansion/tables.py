"""The statement `table`."""

from __future__ import annotations

from typing import Any

from sopt.compiler import tables
from sopt.compiler.expansion.context import Context
from sopt.compiler.expansion.values import NamedTable
from sopt.dsl import syntax
from sopt.dsl.diagnostics import Fault, Span


def expand_table(context: Context, statement: syntax.Table, records: object | None) -> NamedTable:
    """`records`, given from Python, take the place of the statement's own rows or file."""
    name = statement.name.text
    settings = {setting.keyword: _setting(context, setting) for setting in statement.settings}
    file, key = settings.pop("from", None), settings.pop("key", None)
    if records is None and (file is None) == (not statement.rows):
        hint = f'write table {name} from "file.csv", or put a header line and rows between {{ and }}'
        raise Fault("a table needs either rows or a file", statement.span, hint)
    if file is None and settings:
        raise Fault(f"'{next(iter(settings))}' is for a table from a file", statement.span)
    rows = _by_line(context.source.text, statement.rows if records is None and file is None else ())
    try:
        if records is not None:
            table = tables.table_from_records(records, shown_as=f"tables['{name}']", key=key)
        elif file is not None:
            table = tables.read_table(context.folder / file.replace("\\", "/"), shown_as=file, key=key, **settings)
        else:
            texts = [(line, context.source.text[start:end]) for line, (start, end) in rows.items()]
            table = tables.inline_table(texts, shown_as=f"table '{name}'", key=key)
    except tables.TableError as error:
        raise Fault(str(error), rows.get(error.line or 0, statement.span)) from None
    context.tables[name] = NamedTable(name, table)
    return context.tables[name]


def _by_line(text: str, rows: tuple[Span, ...]) -> dict[int, Span]:
    numbered, line, counted = {}, 1, 0
    for row in rows:
        line, counted = line + text.count("\n", counted, row.start), row.start
        numbered[line] = row
    return numbered


def _setting(context: Context, setting: syntax.Setting) -> Any:
    (node,) = setting.values
    if setting.keyword == "key":
        assert isinstance(node, syntax.Name)
        return node.text
    context.check([node])
    value = context.expander.constant(node, {}, f"'{setting.keyword}'")
    if setting.keyword == "header" and not (type(value) is int and value > 0):
        raise Fault("'header' takes the number of a row, from 1", node.span)
    if setting.keyword != "header" and not isinstance(value, str):
        raise Fault(f"'{setting.keyword}' takes a name in quotes", node.span)
    return value
