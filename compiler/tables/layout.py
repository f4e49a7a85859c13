"""Where the header and the data are among a file's rows."""

from collections.abc import Sequence
from dataclasses import replace

from sopt.compiler.tables.grid import Grid
from sopt.compiler.tables.table import TableError


def find_data(grid: Grid, header: int | None, *, in_model: bool) -> tuple[Sequence[str], Grid]:
    if not grid.rows:
        raise TableError(f"{grid.origin} is empty; it needs a row of column names, then the data")
    top = 0 if header is None else grid.lines.index(header)
    names = grid.rows[top]
    for row, line in zip(grid.rows[top:], grid.lines[top:]):
        if len(row) != len(names):
            raise TableError.at(grid.origin, line, f"the row has {len(row)} cells, but the header has {len(names)}")
    return names, replace(grid, rows=grid.rows[top + 1 :], lines=grid.lines[top + 1 :])
