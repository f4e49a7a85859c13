"""Gives the cells of a merged range their value, which a workbook stores only in the first of them."""

from bisect import bisect_left, bisect_right
from dataclasses import replace

from sopt.compiler.tables.grid import Grid
from sopt.compiler.tables.survey import Cells, cell, filled


def with_merged_cells(grid: Grid, header: Cells, start: int, margin: int) -> Grid:
    """Fill the ranges that begin in row `start` or below. `margin` is the table's first column."""
    if not grid.merged:
        return grid
    rows = [list(row) for row in grid.rows]
    for lines, columns in grid.merged:
        first, stop = bisect_left(grid.lines, lines[0]), bisect_right(grid.lines, lines[-1])
        if not start <= first < stop or grid.lines[first] != lines[0]:
            continue
        if value := cell(rows[first], columns[0]):
            # A heading or a note that is merged across the table must stay a single cell.
            spreads = columns[0] > margin and len(filled(rows[first])) > 1
            across = [column for column in columns[1 : len(header)] if spreads and cell(header, column)]
            for row in rows[first:stop]:
                for column in (columns[0], *across):
                    row[column] = row[column] or value
    return replace(grid, rows=rows)
