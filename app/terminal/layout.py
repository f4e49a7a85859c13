"""Plain text in columns."""

from __future__ import annotations

from collections.abc import Sequence


def printable(text: str) -> str:
    """Users' text cannot move the cursor or change the colours."""
    return (
        text
        if text.isprintable()
        else "".join(c if c.isprintable() else " " if c.isspace() else repr(c)[1:-1] for c in text)
    )


def columns(rows: Sequence[Sequence[str]], indent: int = 2, most: int | None = None) -> list[str]:
    """The rows, aligned, without the columns that are empty. Beyond `most` rows, the rest are counted."""
    shown = [[printable(cell) for cell in row] for row in rows[:most]]
    widths = [max(map(len, column)) for column in zip(*shown)]
    lines = [
        (" " * indent + "  ".join(c.ljust(width) for c, width in zip(row, widths) if width)).rstrip() for row in shown
    ]
    return lines + ([f"{' ' * indent}... and {len(rows) - len(shown):,} more"] if len(rows) > len(shown) else [])
