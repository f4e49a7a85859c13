"""The error for a table that cannot be read, and the parts of its messages."""

from collections.abc import Sequence

from sopt.common.errors import Error

_LONGEST_QUOTE = 60


class TableError(Error):
    """A table cannot be read as it stands. `line` is the row at fault, where there is one."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line

    @classmethod
    def at(cls, origin: str, line: int, problem: str) -> "TableError":
        return cls(f"{origin}, row {line}: {problem}", line)


def place(origin: str, line: int, column: str) -> str:
    return f"{origin}, row {line}, column '{column}'"


def quote(text: str) -> str:
    """Return a user's text for a message: on one line, printable and short."""
    shown = "".join(letter if letter.isprintable() else " " for letter in text[:_LONGEST_QUOTE])
    return f"'{shown}...'" if len(text) > _LONGEST_QUOTE else f"'{shown}'"


def quote_row(row: Sequence[str]) -> str:
    return quote(", ".join([text for text in row if text][:40]))
