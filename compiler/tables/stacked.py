"""Names the columns under a header of several rows, where a name in an upper row may span several columns."""

from collections import Counter
from collections.abc import Iterator, Sequence

from sopt.compiler.tables.grid import Grid, Header
from sopt.compiler.tables.phrases import is_remark
from sopt.compiler.tables.survey import Cells, Survey, cell, filled

_MAX_ROWS_ABOVE = 3


def stacked_header(grid: Grid, survey: Survey, top: int, below: Sequence[Cells], *, look_above: bool) -> Header:
    """Name each column by row `top`, or by all the header's rows if that row gives it the name of another column."""
    above = list(_rows_above(grid, survey, top))[::-1] if look_above else []
    names = list(grid.rows[top])
    if look_above and top and not survey.follows_gap(top) and len(filled(grid.rows[top - 1])) > 1:
        # A name that spans both rows is stored in the upper one.
        names = [name or cell(grid.rows[top - 1], column) for column, name in enumerate(names)]
    if not above and not below:
        return Header(names)
    parts = _parts([*above, grid.rows[top], *below], len(names))
    joined = [" ".join(each) for each in parts]
    repeats, joined_repeats = Counter(names), Counter(joined)
    final = [
        whole if name and repeats[name] > 1 and joined_repeats[whole] == 1 else name
        for name, whole in zip(names, joined)
    ]
    if final != names:
        example = next(whole for name, whole in zip(names, final) if name != whole)
        grid.notes.append(f"joined the header's rows where names were repeated, as in '{example}'")
    aliases = [[name, *(" ".join(each[first:]) for first in range(len(each)))] for name, each in zip(names, parts)]
    return Header(final, aliases)


def _rows_above(grid: Grid, survey: Survey, top: int) -> Iterator[Cells]:
    """Yield the rows of group names directly above the header, the nearest first. A title is no such row."""
    for index in range(top, max(0, top - _MAX_ROWS_ABOVE), -1):
        row = grid.rows[index - 1]
        if survey.follows_gap(index) or is_remark(filled(row)[0]) or not any(row[survey.first + 1 :]):
            return
        yield row


def _parts(rows: Sequence[Cells], width: int) -> list[list[str]]:
    """Return each column's names from the top down. A name spans the blank cells to its right."""
    parts: list[list[str]] = []
    for column in range(width):
        own = [cell(row, column) for row in rows]
        first = next((level for level, name in enumerate(own) if name), 0)
        # Only a name that has another under it stands for a group.
        if parts and any(parts[-1][first:]):
            own[:first] = parts[-1][:first]
        parts.append(own)
    return [list(dict.fromkeys(filled(own))) for own in parts]
