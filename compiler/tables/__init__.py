"""Reads tables from files as people keep them, from a model's text and from Python.

A source (`delimited`, `workbook`, `inline`, `records`) gives rows of text. For a file, `layout` finds the header and
the data among them, and `doubts` finds those that may not be data. `assembly` then makes the `Table`, while `columns`
decides what each cell means.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sopt.compiler.tables.errors import TableError
from sopt.compiler.tables.table import Cell, Column, Table

if TYPE_CHECKING:
    from sopt.compiler.tables.files import read_table
    from sopt.compiler.tables.inline import inline_table
    from sopt.compiler.tables.records import table_from_records

__all__ = ["Cell", "Column", "Table", "TableError", "inline_table", "read_table", "table_from_records"]

_READERS = {"read_table": "files", "inline_table": "inline", "table_from_records": "records"}


def __getattr__(name: str) -> Any:
    """Import a reader on its first use, since a model without tables needs none."""
    if name not in _READERS:
        raise AttributeError(name)
    return getattr(import_module(f"{__name__}.{_READERS[name]}"), name)
