"""Every source of a table gives the same thing: numbered rows of text."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np

from sopt.compiler.tables.errors import TableError
from sopt.compiler.tables.phrases import EMPTY

MAX_CELLS = 20_000_000
TIME = "hours and minutes"  # the unit of a cell that is formatted as a time
UNCOMPUTED = "a formula here was never computed; open the workbook in a spreadsheet, let it calculate, and save it"


class Stored(str):
    """The text of a number that its source held as a number, so that no decimal mark is in doubt."""

    __slots__ = ()


class Formatted(Stored):
    """A workbook's number whose format gives it a unit. A time keeps the text that it shows, for use as a label."""

    number: str
    unit: str

    @staticmethod
    def of(text: str, number: str, unit: str) -> "Formatted":
        cell = Formatted(text)
        cell.number, cell.unit = number, unit
        return cell


class Uncomputed(str):
    """The empty text of a formula that was saved without its result."""

    __slots__ = ()


class Quoted(str):
    """A cell that is text, whatever it looks like."""

    __slots__ = ()


class Header(NamedTuple):
    """The name of each column, which may be blank, and any other names that it answers to."""

    names: Sequence[str]
    aliases: Sequence[Sequence[str]] = ()
    units: Sequence[str] = ()  # from a row under the names


@dataclass(frozen=True)
class Grid:
    """The rows of a source that hold anything, with trimmed cells."""

    origin: str
    rows: Sequence[Sequence[str]]
    lines: Sequence[int]  # each row's number in its source
    separator: str | None = None
    notes: list[str] = field(default_factory=list)
    doubts: dict[int, str] = field(default_factory=dict)  # why a row may not be data, by its number
    hidden: Container[int] = ()  # the numbers of the rows that a workbook does not show
    merged: Sequence[tuple[range, range]] = ()  # the lines and the columns of each merged range in a workbook

    def only(self, indices: Sequence[int]) -> "Grid":
        """Return the grid of these rows. It shares this grid's notes and doubts."""
        return replace(self, rows=[self.rows[at] for at in indices], lines=[self.lines[at] for at in indices])

    def extent(self) -> str:
        return f"the file's rows run from {self.lines[0]} to {self.lines[-1]}, counting empty ones"


def text_of(value: object) -> str:
    """Return a Python value as the text of a cell."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, float | np.floating):
        # A float32 stands for the short decimal that it shows, and not for the longer one that it widens to.
        return Stored(value if isinstance(value, float) else float(str(value))) if value == value else ""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, np.timedelta64 | np.datetime64):
        return "" if np.isnat(value) else str(value)
    if isinstance(value, int | Integral):
        return Stored(value)
    if isinstance(value, Real | Decimal):
        return text_of(float(value))
    return "" if value is None else str(value)


def is_blank(text: str, spellings: frozenset[str] = EMPTY) -> bool:
    """Whether a cell holds nothing, or a sign for nothing such as a dash."""
    return not text or (type(text) is not Quoted and text.lower() in spellings)


def check_size(origin: str, cells: int) -> None:
    if cells > MAX_CELLS:
        raise TableError(
            f"{origin} is past the limit of {MAX_CELLS:,} cells for a table; "
            "keep only the rows and columns that the model needs"
        )
