"""Titled tables, as plain text in columns or as HTML for a notebook."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape
from textwrap import wrap
from typing import NamedTuple

MAX_ROWS = 40
WIDTH = 110  # of a line, where we have the choice
_WIDEST = 60  # a longer cell runs on, rather than push the other rows' cells away


class Section(NamedTuple):
    """A table under a title."""

    title: str
    rows: Sequence[Sequence[str]]
    most: int | None = MAX_ROWS  # beyond this, the rows are only counted
    footer: Sequence[str] = ()  # sentences under the table


def printable(text: str) -> str:
    """Escape control characters, so that users' text cannot move the cursor or change the colours."""
    return (
        text
        if text.isprintable()
        else "".join(c if c.isprintable() else " " if c.isspace() else repr(c)[1:-1] for c in text)
    )


def columns(rows: Sequence[Sequence[str]], indent: int = 2, most: int | None = None) -> list[str]:
    """Return the rows aligned, without the columns that are empty. Beyond `most` rows, the rest are counted."""
    shown = [[printable(cell) for cell in row] for row in rows[:most]]
    widths = [min(_WIDEST, max(map(_width, column))) for column in zip(*shown)]
    lines = ["  ".join(c + " " * (width - _width(c)) for c, width in zip(row, widths) if width) for row in shown]
    return [(" " * indent + line).rstrip() for line in (*lines, *_left_out(rows, most))]


def as_text(sections: Iterable[Section]) -> str:
    blocks = []
    for title, rows, most, footer in sections:
        indent = 2 if title else 0
        sentences = [" " * indent + line for sentence in footer for line in wrap(printable(sentence), WIDTH - indent)]
        blocks.append([*([printable(title)] if title else []), *columns(rows, indent, most), *sentences])
    return "\n\n".join("\n".join(block) for block in blocks if block)


def as_html(sections: Iterable[Section]) -> str:
    parts = []
    for title, rows, most, footer in sections:
        filled = [column for column in zip(*rows[:most]) if any(column)]
        shown = [*zip(*filled), *([line] for line in _left_out(rows, most))]
        body = "".join(f"<tr>{''.join(map(_html_cell, row))}</tr>" for row in shown)
        parts.append(f"<p><b>{escape(printable(title))}</b></p>" if title else "")
        parts.append(f'<table style="margin-left: 0">{body}</table>' if body else "")
        parts += [f"<p>{escape(printable(sentence))}</p>" for sentence in footer if sentence]
    # The classes keep a notebook from reading the dollars in a label as TeX.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _html_cell(text: str) -> str:
    return f'<td style="text-align: left">{escape(printable(text))}</td>'


def _left_out(rows: Sequence[object], most: int | None) -> list[str]:
    return [f"... and {len(rows) - most:,} more"] if most is not None and len(rows) > most else []


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)
