"""What every source of a table gives: numbered rows of text."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Integral, Real

from sopt.compiler.tables.table import TableError

MAX_CELLS = 20_000_000


class Stored(str):
    """The text of a number that its source held as a number, so that no decimal mark is in doubt."""

    __slots__ = ()


class Quoted(str):
    """A cell that is text, whatever it looks like."""

    __slots__ = ()


@dataclass(frozen=True)
class Grid:
    """The rows that hold anything, with trimmed cells, and each one's number in its source."""

    origin: str
    rows: Sequence[Sequence[str]]
    lines: Sequence[int]
    separator: str | None = None
    notes: list[str] = field(default_factory=list)


def text_of(value: object) -> str:
    """A Python value as a cell."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, float):
        return Stored(value) if value == value else ""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int | Integral):
        return Stored(value)
    if isinstance(value, Real | Decimal):
        return text_of(float(value))
    return "" if value is None else str(value)


def check_size(origin: str, cells: int) -> None:
    if cells > MAX_CELLS:
        raise TableError(
            f"{origin} is past the limit of {MAX_CELLS:,} cells for a table; "
            "keep only the rows and columns that the model needs"
        )
