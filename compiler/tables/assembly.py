"""Makes a table from a header and its rows: names the columns, reads them, and gives each row its key."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sopt.compiler.tables.columns import ColumnReader
from sopt.compiler.tables.errors import TableError, place, quote
from sopt.compiler.tables.grid import Grid, Header, Quoted
from sopt.compiler.tables.names import ColumnNames, written
from sopt.compiler.tables.table import Column, Kind, Table

_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,300}")
_CODE = re.compile(r"0[0-9]")


def assemble(
    header: Header,
    body: Grid,
    *,
    key: str | Sequence[str] = (),
    numbered: bool = False,
    text: Sequence[str] = (),
    as_in_python: bool = False,
) -> Table:
    """Return the table of `body`, whose rows must all be as wide as the header.

    `key`, `numbered` and `text` are the model's clauses of those names. By default the first column is the key.
    """
    names, texts, units = _named_columns(header, body)
    as_typed = set(map(names.position, text))
    columns = ColumnReader(body, names.distinct, texts, as_typed=as_typed, as_in_python=as_in_python).read()
    columns = [replace(column, unit=unit) for column, unit in zip(columns, units)]
    parts = [names.position(name) for name in ([key] if isinstance(key, str) else key)] or [0]
    if numbered:
        key_column = _row_numbers(len(body.rows))
    elif len(parts) > 1:
        key_column = _joined_key([columns[index] for index in parts], body)
    else:
        _check_keys(columns[parts[0]], body, columns)
        key_column = columns[parts[0]] = _as_key(columns[parts[0]], body, as_typed=parts[0] in as_typed)
    keys: tuple[Any, ...] = key_column.cells
    hidden = frozenset(position for position, line in enumerate(body.lines) if line in body.hidden)
    if hidden:
        body.notes.append(f"hidden rows are read like the others ({len(hidden):,}, from row {body.lines[min(hidden)]})")
    return Table(body.origin, names, tuple(columns), key_column, keys, tuple(body.lines), tuple(body.notes), hidden)


def require_rows(body: Grid) -> None:
    if not body.rows:
        raise TableError(f"{body.origin} has a header but no rows; add at least one row under it")


def _named_columns(header: Header, body: Grid) -> tuple[ColumnNames, list[tuple[str, ...]], list[str]]:
    """Leave out the columns that have neither a name nor a cell."""
    names, aliases, columns, units = [], [], [], []
    by_column = zip(*body.rows) if body.rows else [()] * len(header.names)
    for index, (name, texts) in enumerate(zip(header.names, by_column)):
        if not name and any(texts):
            name = f"column {index + 1}"
            body.notes.append(f"{name} has no name, so it is called '{name}'")
        if name:
            names.append(" ".join(name.split()))
            aliases.append(header.aliases[index] if header.aliases else ())
            columns.append(texts)
            units.append(header.units[index] if index < len(header.units) else "")
    if not names:
        raise TableError(f"{body.origin} is empty; give it at least one row and one column")
    return ColumnNames(body.origin, names, aliases), columns, units


def _row_numbers(count: int) -> Column:
    keys = tuple(range(1, count + 1))
    return Column("row", "int", keys, tuple(map(str, keys)), np.array(keys, np.float64), {})


def _joined_key(parts: Sequence[Column], body: Grid) -> Column:
    keys = _joined(parts)
    column = Column(", ".join(part.name for part in parts), "text", keys, keys, np.full(len(keys), np.nan), {})
    _check_keys(column, body, ())
    return column


def _joined(parts: Sequence[Column]) -> tuple[str, ...]:
    return tuple(", ".join(cells) if any(cells) else "" for cells in zip(*(part.texts for part in parts)))


def _are_keys(texts: Sequence[str]) -> bool:
    return "" not in texts and len(set(texts)) == len(texts)


def _check_keys(column: Column, body: Grid, columns: Sequence[Column]) -> None:
    if _are_keys(column.texts):
        return
    first_lines: dict[str, int] = {}
    for position, (text, line) in enumerate(zip(column.texts, body.lines)):
        if not text and position in column.faults:
            raise TableError(column.faults[position], line)
        if text and text not in first_lines:
            first_lines[text] = line
            continue
        problem = "the key is empty; name the row"
        if text:
            problem = f"the key {quote(text)} is repeated from row {first_lines[text]}; give each row its own"
        advice = f"choose the columns that name the rows with `key`{_example_key(column, columns)}, or add `numbered`"
        raise TableError(f"{place(body.origin, line, column.name)}: {problem}, {advice}", line)


def _example_key(failed: Column, columns: Sequence[Column]) -> str:
    """Suggest a key that works: a column of labels, or else the failed column together with the next few."""
    others = [column for column in columns[:20] if column is not failed]
    candidates = [[column] for column in others if column.kind == "text"]
    candidates += [[failed, *others[:count]] for count in (1, 2, 3)]
    working = next((parts for parts in candidates if _are_keys(_joined(parts))), None)
    if working is None:
        return ""
    names = [part.name for part in working]
    names = [f"{name} (1)" if any(other.name == f"{name} (2)" for other in columns) else name for name in names]
    return f" (`key {', '.join(map(written, names))}` would do)"


def _as_key(column: Column, body: Grid, *, as_typed: bool) -> Column:
    """Keys stay as typed, and are never faulty. Keys such as 1.5 and 2.5 are numbers too, through `numbers`."""
    texts = column.texts
    if 0 < 2 * len(column.faults) < len(texts):
        odd = min(column.faults)
        body.notes.append(f"the keys are text, not numbers, because of {quote(texts[odd])} in row {body.lines[odd]}")
    if not as_typed and all(map(_PLAIN_INTEGER.fullmatch, texts)) and Quoted not in map(type, texts):
        return replace(column, kind="int", cells=tuple(map(int, texts)), faults={}, guesses=frozenset())
    are_measures = column.kind != "bool" and not np.isnan(column.numbers).any() and not any(map(_CODE.match, texts))
    kind: Kind = "float" if are_measures else "text"
    return replace(column, kind=kind, cells=tuple(map(str, texts)), faults={}, guesses=frozenset())
