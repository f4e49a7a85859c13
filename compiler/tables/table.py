"""A table once it is read: named, typed columns and a key for each row."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from sopt.dsl.errors import Error, choices

Cell = int | float | str | bool | None
Kind = Literal["int", "float", "bool", "text"]


class TableError(Error):
    """A table that cannot be read as it stands. `line` is the row at fault, where there is one."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line

    @classmethod
    def at(cls, origin: str, line: int, problem: str) -> "TableError":
        return cls(f"{origin}, row {line}: {problem}", line)


@dataclass(frozen=True, eq=False)
class Column:
    """`numbers` is NaN where a cell is no number. A faulty cell holds its text, and `faults` says what is wrong."""

    name: str
    kind: Kind
    cells: tuple[Cell, ...]
    texts: tuple[str, ...]
    numbers: NDArray[np.float64]
    faults: Mapping[int, str]


@dataclass(frozen=True, eq=False)
class Table:
    """`lines` holds each row's number in its file; `notes` says what the reader skipped or decided."""

    origin: str
    columns: tuple[Column, ...]
    key: Column
    keys: tuple[int | str, ...]
    lines: tuple[int, ...]
    notes: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, name: str) -> Column:
        """The column of this name: exactly, else ignoring case and spaces where that leaves one match."""
        return self.columns[self._names.position(name)]

    def require(self, column: Column, rows: Iterable[int]) -> None:
        """Refuse the first empty or faulty cell of a column among these row positions."""
        for position in rows:
            line = self.lines[position]
            if position in column.faults:
                raise TableError(column.faults[position], line)
            if column.cells[position] is None:
                raise TableError(f"{place(self.origin, line, column.name)}: {self._emptiness(column, position)}", line)

    def row(self, position: int) -> dict[str, Cell]:
        """A row's cells by column name. Later columns of a repeated name are `name (2)`, `name (3)`..."""
        return {name: column.cells[position] for name, column in zip(self._names.distinct, self.columns)}

    @cached_property
    def _names(self) -> "Names":
        return Names(self.origin, [column.name for column in self.columns])

    def _emptiness(self, column: Column, position: int) -> str:
        typed = f" ({quote(column.texts[position])})" if column.texts[position] else ""
        problem = f"the cell of {quote(str(self.keys[position]))} is empty{typed}, but the model needs it"
        if any(other.texts[position] for other in self.columns if other is not self.key):
            return f"{problem}; fill it in, or leave the row out with `where`"
        return f"{problem}; fill the row in, or delete it if it is a heading or a note"


class Names:
    """A header's names, to look columns up by."""

    def __init__(self, origin: str, names: Sequence[str]) -> None:
        self._origin = origin
        self._exact: dict[str, list[int]] = {}
        self._folded: dict[str, list[int]] = {}
        self.distinct: list[str] = []
        for position, name in enumerate(names):
            namesakes = self._exact.setdefault(name, [])
            namesakes.append(position)
            self._folded.setdefault(fold(name), []).append(position)
            self.distinct.append(f"{name} ({len(namesakes)})" if len(namesakes) > 1 else name)

    def position(self, name: str) -> int:
        matches = self._exact.get(name) or self._folded.get(fold(name))
        if not matches:
            raise TableError(f"{self._origin} has no column '{name}'; {choices(name, self._exact)}")
        if len(matches) == 1:
            return matches[0]
        spellings = [spelling for spelling, positions in self._exact.items() if positions[0] in matches]
        if len(spellings) > 1:
            listed = " or ".join(map(quote, spellings))
            raise TableError(f"{self._origin}: column '{name}' could be {listed}; write it exactly as the header does")
        raise TableError(
            f"{self._origin}: column '{name}' is repeated: the header has it {len(matches)} times; "
            "rename or delete all but one"
        )


def fold(name: str) -> str:
    return unicodedata.normalize("NFKC", " ".join(name.split())).casefold()


def place(origin: str, line: int, column: str) -> str:
    return f"{origin}, row {line}, column '{column}'"


def quote(text: str) -> str:
    """A user's text for a message: on one line, printable and short."""
    shown = "".join(letter if letter.isprintable() else " " for letter in text[:60])
    return f"'{shown}...'" if len(text) > 60 else f"'{shown}'"
