"""From a header and its rows to a table."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sopt.compiler.tables.columns import ColumnReader
from sopt.compiler.tables.grid import Grid, Quoted
from sopt.compiler.tables.table import Column, Kind, Names, Table, TableError, place, quote

_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,300}")
_CODE = re.compile(r"0[0-9]")


def assemble(
    header: Sequence[str], body: Grid, *, key: str | None, keyed: bool = True, as_in_python: bool = False
) -> Table:
    """The table whose rows are `body`'s, each as wide as the header. Without keys, a row is known by its number."""
    if keyed and not body.rows:
        raise TableError(f"{body.origin} has a header but no rows; add at least one row under it")
    names, texts = _named_columns(header, body)
    columns = ColumnReader(body, names, texts, as_in_python=as_in_python).read()
    if keyed:
        index = 0 if key is None else Names(body.origin, names).position(key)
        keys = _keys(columns[index], body)
        key_column = columns[index] = _as_key(columns[index], keys, body)
    else:
        keys = tuple(body.lines)
        key_column = Column("row", "int", keys, tuple(map(str, keys)), np.array(keys, dtype=np.float64), {})
    return Table(body.origin, tuple(columns), key_column, keys, tuple(body.lines), tuple(body.notes))


def _named_columns(header: Sequence[str], body: Grid) -> tuple[list[str], list[tuple[str, ...]]]:
    names, columns = [], []
    for number, (name, texts) in enumerate(zip(header, zip(*body.rows) if body.rows else [()] * len(header)), 1):
        if not name and any(texts):
            name = f"column {number}"
            body.notes.append(f"{name} has no name, so it is called '{name}'")
        if name:
            names.append(" ".join(name.split()))
            columns.append(texts)
    return names, columns


def _keys(column: Column, body: Grid) -> tuple[int | str, ...]:
    texts = column.texts
    if "" in texts or len(set(texts)) < len(texts):
        _refuse_keys(column, body)
    integers = all(map(_PLAIN_INTEGER.fullmatch, texts)) and Quoted not in map(type, texts)
    return tuple(map(int, texts)) if integers else tuple(map(str, texts))


def _refuse_keys(column: Column, body: Grid) -> None:
    first_lines: dict[str, int] = {}
    for text, line in zip(column.texts, body.lines):
        if not text:
            problem = "the key is empty; name the row or delete it"
        elif text in first_lines:
            problem = f"the key {quote(text)} is repeated from row {first_lines[text]}; give each row its own"
        else:
            first_lines[text] = line
            continue
        raise TableError(
            f"{place(body.origin, line, column.name)}: {problem}, or choose another column with `key`", line
        )


def _as_key(column: Column, keys: tuple[int | str, ...], body: Grid) -> Column:
    """Keys stay as typed and are never faulty. Such keys as 1.5 and 2.5 make a "float" column through its `numbers`."""
    if 0 < 2 * len(column.faults) < len(keys):
        odd = min(column.faults)
        body.notes.append(
            f"the keys are text, not numbers, because of {quote(column.texts[odd])} in row {body.lines[odd]}"
        )
    measures = column.kind != "bool" and not np.isnan(column.numbers).any() and not any(map(_CODE.match, column.texts))
    kind: Kind = "int" if isinstance(keys[0], int) else "float" if measures else "text"
    return replace(column, kind=kind, cells=keys, faults={})
