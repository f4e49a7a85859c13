"""Tables, from files as people keep them, from a model's text and from Python.

A source (`delimited`, `workbook`, `inline`, `records`) gives rows of text. For a file, `layout` finds the header and
the data among them. `assembly` then makes the `Table`, with `columns` and `numerals` to say what each cell means.
"""

from sopt.compiler.tables.files import read_table
from sopt.compiler.tables.inline import inline_table
from sopt.compiler.tables.records import table_from_records
from sopt.compiler.tables.table import Cell, Column, Table, TableError

__all__ = ["Cell", "Column", "Table", "TableError", "inline_table", "read_table", "table_from_records"]
