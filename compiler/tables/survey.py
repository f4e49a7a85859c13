"""Judges what a file's rows look like from a sample of them, before any cell is read for its value."""

from collections.abc import Sequence
from itertools import pairwise

from sopt.common.numerals import is_number
from sopt.compiler.tables.grid import Grid
from sopt.compiler.tables.phrases import is_bracketed, is_empty, is_field_code, is_figure, is_unit, is_units_caption

Cells = Sequence[str]

SAMPLE_ROWS = 200
SAMPLE_COLUMNS = 60


def filled(row: Cells) -> list[str]:
    return list(filter(None, row))


def cell(row: Cells, column: int) -> str:
    return row[column] if column < len(row) else ""


def margin(rows: Sequence[Cells]) -> int:
    """Return the first column that holds anything."""
    return min(next(column for column, text in enumerate(row) if text) for row in rows)


class Survey:
    """Compares a row with the data: the rows under the header in row `top`, or the rows that the model states."""

    def __init__(self, grid: Grid, top: int, stated: range | None = None) -> None:
        self._lines = grid.lines
        self._spacing = min((below - above for above, below in pairwise(grid.lines[:SAMPLE_ROWS])), default=1)
        data = stated or range(top + 1, len(grid.rows))
        sample = [grid.rows[index] for index in (top, *data[: SAMPLE_ROWS - 1])]
        self.first = margin([row for row in sample if len(filled(row)) > 1] or sample)
        columns = range(self.first, min(max(map(len, sample)), self.first + SAMPLE_COLUMNS))
        self.numeric = [column for column in columns if _is_numeric([cell(row, column) for row in sample[1:]])]

    def follows_gap(self, index: int) -> bool:
        """Whether empty rows set this row apart from the one above."""
        return index > 0 and self._lines[index] - self._lines[index - 1] > self._spacing

    def entries(self, row: Cells) -> list[str]:
        """Return the cells that a row has where the data have numbers."""
        return [text for column in self.numeric if not is_empty(text := cell(row, column))]

    def has_figures(self, row: Cells) -> bool:
        return any(is_number(text) or (is_figure(text) and not is_unit(text)) for text in self.entries(row))

    def is_data(self, row: Cells) -> bool:
        entries = self.entries(row)
        return 2 * sum(map(is_number, entries)) > len(entries)

    def has_only_numbers(self, row: Cells) -> bool:
        """Whether a row has a number in every column of numbers."""
        return bool(self.numeric) and all(is_number(cell(row, column)) for column in self.numeric)

    def words(self, row: Cells) -> int:
        """Count the different words that a row without figures has where the data have numbers. A header has many."""
        return 0 if self.has_figures(row) else len(set(self.entries(row)))

    def is_unnamed(self, row: Cells) -> bool:
        """Whether the first cell cannot be a key: it is empty, a caption such as `Units`, or itself a unit."""
        name = cell(row, self.first)
        return is_empty(name) or is_units_caption(name) or (self.first in self.numeric and is_unit(name))

    def is_field_codes(self, row: Cells, *, after_units: bool) -> bool:
        """Whether a row holds a second name for each column, as programs export them."""
        entries = self.entries(row)
        if not entries or any(map(is_number, entries)) or len(set(entries)) < len(entries):
            return False
        if 2 * sum(map(is_field_code, entries)) > len(entries):
            return len(entries) > 1 or after_units or is_bracketed(cell(row, self.first))
        return after_units and self.words(row) == len(self.numeric) > 1

    def is_units(self, row: Cells) -> bool:
        """Whether a row holds units. A row with a name of its own might be data, so it needs more evidence."""
        name = cell(row, self.first)
        entries = [text for text in self.entries(row) if text != "1"]  # The unit of a pure number.
        units = sum(map(is_unit, entries))
        if self.is_unnamed(row):
            units += sum(is_bracketed(text) and not is_unit(text) for text in entries)
            return 2 * units >= max(len(entries), 1) and not any(map(is_number, entries))
        only_units = units == len(self.entries(row)) > 1 and max(map(len, entries)) > 1
        return only_units and not any(map(str.isdigit, name))


def _is_numeric(texts: list[str]) -> bool:
    entries = [text for text in texts if not is_empty(text)][:30]
    return 3 * sum(map(is_number, entries)) >= max(len(entries), 1)
