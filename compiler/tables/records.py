"""Reads tables that are handed over in Python: a DataFrame or a list of dicts."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sopt.compiler.tables.assembly import assemble
from sopt.compiler.tables.errors import TableError
from sopt.compiler.tables.grid import Grid, Header, check_size, text_of
from sopt.compiler.tables.table import Table

_Columns = list[tuple[object, Sequence[object]]]


def table_from_records(data: object, *, shown_as: str, **clauses: Any) -> Table:
    """Read a DataFrame or a list of dicts. Messages count its rows from 1. `clauses` are those of `assemble`."""
    is_frame = all(hasattr(data, attribute) for attribute in ("columns", "index", "items", "shape"))
    columns = _of_frame(data, shown_as) if is_frame else _of_dicts(data, shown_as)
    rows = list(zip(*(map(_cell, values) for _, values in columns)))
    if not rows:
        raise TableError(f"{shown_as} is empty; give it at least one row and one column")
    header = Header([_name(name) for name, _ in columns])
    return assemble(header, Grid(shown_as, rows, range(1, len(rows) + 1)), **clauses)


def _of_frame(frame: Any, origin: str) -> _Columns:
    check_size(origin, frame.shape[0] * frame.shape[1])
    columns: _Columns = [(name, _values(series)) for name, series in frame.items()]
    index = frame.index
    # Unnamed integers are the default index, or what filtering, sorting or concatenating left of it.
    if index.names == [None] and index.dtype.kind in "iu":
        return columns
    levels = [(name or "index", _values(index.get_level_values(level))) for level, name in enumerate(index.names)]
    return [level for level in levels if level not in columns] + columns


def _values(series: Any) -> list[object]:
    array = series.to_numpy()
    return list(array if array.dtype.kind == "f" and array.itemsize < 8 else series.tolist())


def _of_dicts(data: object, origin: str) -> _Columns:
    if isinstance(data, str | bytes | Mapping) or not isinstance(data, Iterable):
        raise TableError(
            f"{origin} must be a DataFrame or a list of dicts, one for each row, not {type(data).__name__}"
        )
    records = list(data)
    for line, record in enumerate(records, 1):
        if not isinstance(record, Mapping):
            raise TableError.at(origin, line, f"a row must be a dict by column name, not {type(record).__name__}")
    names = dict.fromkeys(name for record in records for name in record)
    check_size(origin, len(names) * len(records))
    return [(name, [record.get(name) for record in records]) for name in names]


def _name(label: object) -> str:
    """Join the levels of a name from a DataFrame whose header has several."""
    levels = map(str, label if isinstance(label, tuple) else [label])
    return " ".join(
        level for level in levels if not (isinstance(label, tuple) and level.startswith("Unnamed: "))
    ).strip()


def _cell(value: object) -> str:
    return "" if type(value).__name__ in ("NAType", "NaTType") else text_of(value)
