"""Prints the elements of an indexed name side by side, so that a large design fits on a screen."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby

from sopt.terminal.layout import columns

_MAX_LISTED = 8  # elements that get a row each
_MAX_ROWS = 12  # of a whole table. In a longer one, small families become grids too.
_WIDTH = 84


def compact(rows: Sequence[Sequence[str]], most_lines: int | None = None) -> list[Sequence[str]]:
    """Return rows that begin with a label and a value, with each large family as a grid of keys and values."""
    shown: list[Sequence[str]] = []
    for name, group in groupby(rows, lambda row: row[0].partition("[")[0] if row[0].endswith("]") else row[0]):
        family = list(group)
        is_plain = len(family) > 2 and not any(cell for row in family for cell in row[2:])
        if len(family) <= _MAX_LISTED and not (is_plain and len(rows) > _MAX_ROWS):
            shown += family
            continue
        width = max(len(row[0]) for row in family) - len(name)
        cells = [f"{label.removeprefix(name):>{width}} {value}" for label, value, *_ in family]
        across = max(1, _WIDTH // (2 + max(map(len, cells))))
        cells += [""] * (-len(cells) % across)
        grid = [cells[first : first + across] for first in range(0, len(cells), across)]
        lines = columns(grid[:most_lines], indent=0)
        if left_out := max(0, len(family) - len(lines) * across):
            lines.append(f"... and {left_out:,} more")
        padding = [""] * (len(family[0]) - 2)
        shown += [("" if place else name, line, *padding) for place, line in enumerate(lines)]
    return shown
