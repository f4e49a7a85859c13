"""Notes and totals under the data. A row that might be mistyped data is left in, where it will be seen."""

import math
import re
from collections.abc import Sequence

from sopt.compiler.tables.grid import Grid
from sopt.compiler.tables.numerals import is_number, written_numeral
from sopt.compiler.tables.survey import SAMPLE_ROWS, Row, Survey, cell, filled
from sopt.compiler.tables.table import TableError, quote
from sopt.compiler.tables.wording import is_caption, is_figure, is_remark, is_rule, is_total

_WORD = re.compile(r"[^\s,;|]+")


class Foot:
    """The end of a grid whose data start at row `start`."""

    def __init__(self, grid: Grid, survey: Survey, header: Row, start: int) -> None:
        self._grid = grid
        self._survey = survey
        self._header = header
        self._start = start
        self._width = len(filled(header))

    def first_note(self) -> int:
        """Where the notes begin: past the last row, if there are none."""
        rows, end = self._grid.rows, len(self._grid.rows)
        tail = end
        while tail > max(self._start + 1, end - SAMPLE_ROWS) and self._could_be_note(tail - 1):
            tail -= 1
            if self._width == 1 and self._survey.follows_gap(tail):
                break
        data = rows[max(self._start, tail - SAMPLE_ROWS) : tail]
        while end > tail and self._is_note(rows[end - 1], data, any(map(self._survey.follows_gap, range(tail, end)))):
            end -= 1
        return end

    def is_totals(self, index: int) -> bool:
        """Whether this last row adds up the others. One that says so and does not is refused."""
        row, data = self._grid.rows[index], self._grid.rows[self._start : index]
        if len(data) < 2 or not is_total(name := filled(row)[0]) or not self._survey.numeric:
            return False
        sums = [column for column in self._survey.numeric if _adds_up([cell(each, column) for each in [*data, row]])]
        if sums or len(filled(row)) == 1:
            return True
        raise TableError.at(
            self._grid.origin,
            self._grid.lines[index],
            f"{quote(name)} looks like a row of totals, but is not the sum of the rows above; "
            "delete it, or move it up if it is data",
        )

    def _could_be_note(self, index: int) -> bool:
        row = self._grid.rows[index]
        cells = filled(row)
        if len(cells) == 1:
            return not (self._survey.has_figures(row) and len(cells[0].split()) < 3)
        partial = len(cells) < self._width
        short = len(row) < len(self._header)
        if self._survey.has_figures(row):
            if is_remark(cells[0]):
                return is_caption(cells[0]) or (partial and (short or cells[0].endswith(":")))
            return short and all(" " in entry and not is_number(entry) for entry in self._survey.entries(row))
        if is_remark(cells[0]):
            return partial or bool(self._survey.numeric) or self._survey.follows_gap(index)
        reads_on = self._survey.words(row) > 0 and (self._survey.follows_gap(index) or cells[-1].endswith("."))
        return short or reads_on

    def _is_note(self, row: Row, data: Sequence[Row], set_apart: bool) -> bool:
        names = [filled(each)[0] for each in data]
        text = filled(row)[0]
        if is_total(text):
            return False
        if is_rule(text) or (set_apart and is_caption(text)) or (is_remark(text) and not any(map(is_remark, names))):
            return True
        if self._is_run_together(row, data, set_apart):
            return False
        return len(text.split()) >= max(len(name.split()) for name in names) + (1 if set_apart else 2)

    def _is_run_together(self, row: Row, data: Sequence[Row], set_apart: bool) -> bool:
        """Whether a row could be data that were typed without their separators."""
        words = _words(row)
        longest = max(len(_words(each)) for each in data)
        if numeric := len(self._survey.numeric):
            return len(words) <= longest + 1 and 2 * sum(map(is_figure, words)) > numeric
        if set_apart:
            labels = {word for each in data for word in _words(filled(each)[1:])}
            return len(words) <= longest and not labels.isdisjoint(words)
        return len(words) <= longest or self._width == 1


def _words(row: Row) -> list[str]:
    return _WORD.findall(" ".join(row))


def _adds_up(texts: list[str]) -> bool:
    *parts, total = map(written_numeral, texts)
    for mark in (".", ","):
        if total and (stated := total.read(mark)):
            added = sum(float(part.read(mark) or "nan") for part in parts if part)
            if math.isclose(added, float(stated), rel_tol=1e-3):
                return True
    return False
