"""A table once it is read: named, typed columns and a key for each row."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from sopt.compiler.tables.errors import TableError, place, quote
from sopt.compiler.tables.names import ColumnNames, written

Cell = int | float | str | bool | None
Kind = Literal["int", "float", "bool", "text"]


@dataclass(frozen=True, eq=False)
class Column:
    """The cells of one column, both as they were typed and as the values that they stand for."""

    name: str
    kind: Kind
    cells: tuple[Cell, ...]  # An empty cell is `None`, and a faulty one holds its text.
    texts: tuple[str, ...]
    numbers: NDArray[np.float64]  # NaN where a cell is no number
    faults: Mapping[int, str]  # what is wrong with each faulty cell, by its position
    guesses: frozenset[int] = frozenset()  # the faulty cells that could be mistaken even as text, such as `1,200`
    unit: str = ""  # its cell in a row of units


@dataclass(frozen=True, eq=False)
class Table:
    """Rows with a key each, stored by column."""

    origin: str
    names: ColumnNames
    columns: tuple[Column, ...]
    key: Column  # It is not among `columns` if the rows are numbered, or if several columns make the key.
    keys: tuple[int | str, ...]
    lines: tuple[int, ...]  # each row's number in its file
    notes: tuple[str, ...]  # what the reader skipped or decided
    hidden: frozenset[int] = frozenset()  # the positions of the rows that a workbook does not show
    doubts: Mapping[int, str] = field(default_factory=dict)  # the error for each row that may not be data

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, name: str) -> Column:
        return self.columns[self.names.position(name)]

    def require_data(self, rows: Iterable[int]) -> None:
        """Refuse the first of these row positions that may not be data."""
        for position in filter(self.doubts.__contains__, rows) if self.doubts else ():
            raise TableError(self.doubts[position], self.lines[position])

    def require(self, column: Column, rows: Iterable[int], *, may_be_empty: bool = False) -> None:
        """Refuse the first faulty or empty cell of a column among these row positions."""
        for position in rows:
            line = self.lines[position]
            if position in column.faults or (column.cells[position] is None and not may_be_empty):
                self.require_data([position])
                emptiness = f"{place(self.origin, line, column.name)}: {self._emptiness(column, position)}"
                raise TableError(column.faults.get(position, emptiness), line)

    def row(self, position: int) -> dict[str, Cell]:
        """Return a row's cells by column name."""
        return {column.name: column.cells[position] for column in self.columns}

    def _emptiness(self, column: Column, position: int) -> str:
        typed = f" ({quote(column.texts[position])})" if column.texts[position] else ""
        problem = f"the cell of {quote(str(self.keys[position]))} is empty{typed}, but the model needs it"
        if any(other.texts[position] for other in self.columns if other is not self.key):
            cell = f"row.{written(column.name)}"
            return f"{problem}; fill it in, or leave the row out with `where` and a test such as `filled({cell})`"
        return f"{problem}; fill the row in, or delete it if it is a heading or a note"
