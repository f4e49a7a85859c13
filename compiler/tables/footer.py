"""Finds the notes and totals under the data. A row that might be mistyped data is left in, where it will be seen."""

import math
import re
from collections.abc import Sequence

from sopt.common.numerals import is_number, written_numeral
from sopt.compiler.tables.grid import Grid
from sopt.compiler.tables.phrases import (
    is_caption,
    is_comment,
    is_empty,
    is_figure,
    is_numbered_size,
    is_plainly_a_sentence,
    is_remark,
    is_rule,
    is_sentence,
    is_total,
)
from sopt.compiler.tables.survey import SAMPLE_ROWS, Cells, Survey, cell, filled

_WORD = re.compile(r"[^\s,;|]+")


class Footer:
    """The end of a grid whose data start at row `start`."""

    def __init__(self, grid: Grid, survey: Survey, header: Cells, start: int) -> None:
        self._grid = grid
        self._survey = survey
        self._header = header
        self._start = start
        self._width = len(filled(header))

    def skipped(self, *, in_model: bool) -> dict[int, str]:
        """Name the notes and the row of totals, by their positions. For a model, a note that is in doubt stays."""
        end = self._first_note()
        found = {}
        for index in range(end, len(self._grid.rows)):
            if in_model and self._could_be_data(index, end):
                self._grid.doubts[self._grid.lines[index]] = "reads like a note"
            else:
                found[index] = "a note"
        if end > self._start and self._is_totals(end - 1):
            found[end - 1] = "totals"
        return found

    def _first_note(self) -> int:
        """Return where the notes begin. That is past the last row if there are none."""
        rows, end = self._grid.rows, len(self._grid.rows)
        tail = end
        while tail > max(self._start + 1, end - SAMPLE_ROWS) and self._could_be_note(tail - 1):
            tail -= 1
            if self._width == 1 and self._survey.follows_gap(tail):
                break
        data = rows[max(self._start, tail - SAMPLE_ROWS) : tail]
        while end > tail and self._is_note(rows[end - 1], data, self._is_set_apart(end - 1, tail)):
            end -= 1
        return end

    def _is_set_apart(self, index: int, first: int) -> bool:
        return any(map(self._survey.follows_gap, range(first, index + 1)))

    def _could_be_note(self, index: int) -> bool:
        """Whether a row lacks the shape of the data, whatever it says."""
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

    def _is_note(self, row: Cells, data: Sequence[Cells], set_apart: bool) -> bool:
        """Whether a row that lacks the shape of the data also reads as a note."""
        names = [filled(each)[0] for each in data]
        text = filled(row)[0]
        if is_total(text):
            return False
        if is_rule(text) or (set_apart and is_caption(text)) or (is_remark(text) and not any(map(is_remark, names))):
            return True
        if self._is_run_together(row, data, set_apart):
            return False
        extra_words = len(text.split()) - max(len(name.split()) for name in names)
        return extra_words >= 1 if set_apart else extra_words >= 2 and not self._is_long_name(row, data)

    def _is_long_name(self, row: Cells, data: Sequence[Cells]) -> bool:
        """Whether a long first cell is written in the style of the names above it, and not as a sentence."""
        text = filled(row)[0]
        if is_sentence(" ".join(filled(row))) or _style(text) not in {_style(filled(each)[0]) for each in data}:
            return False
        # Where every other row has numbers, a row without any that starts with a capital is far likelier a note.
        return text[0].islower() or not all(map(self._survey.has_figures, data))

    def _could_be_data(self, index: int, first_note: int) -> bool:
        """Whether a row that reads as a note also has all that a row of data needs."""
        row, survey = self._grid.rows[index], self._survey
        cells = filled(row)
        if any(map(is_number, survey.entries(row))):
            is_complete = survey.has_only_numbers(row) and len(survey.numeric) > 1
            return is_complete or not (is_caption(cells[0]) or cells[0].endswith(":"))
        if all(map(survey.has_figures, self._grid.rows[self._start : first_note][:SAMPLE_ROWS])):
            return False
        if is_rule(cells[0]) or is_caption(cells[0]) or is_comment(cells[0]):
            return is_numbered_size(cells[0])
        text = " ".join(cells)
        is_prose = is_plainly_a_sentence(text) or (self._is_set_apart(index, first_note) and is_sentence(text))
        return not is_prose and not (is_remark(text) and len(cells) == 1 < self._width)

    def _is_run_together(self, row: Cells, data: Sequence[Cells], set_apart: bool) -> bool:
        """Whether a row could be data that were typed without their separators."""
        words = _words(row)
        longest = max(len(_words(each)) for each in data)
        if numeric := len(self._survey.numeric):
            return len(words) <= longest + 1 and 2 * sum(map(is_figure, words)) > numeric
        if set_apart:
            labels = {word for each in data for word in _words(filled(each)[1:])}
            return len(words) <= longest and not labels.isdisjoint(words)
        return len(words) <= longest or self._width == 1

    def _is_totals(self, index: int) -> bool:
        """Whether this last row is named like a total, and most of its cells sum up the others."""
        row, data = self._grid.rows[index], self._grid.rows[self._start : index]
        if len(data) < 2 or not is_total(filled(row)[0]) or not self._survey.numeric:
            return False
        columns = [column for column, text in enumerate(row) if not is_empty(text)][1:]
        may_be_mean = len(columns) > 1  # One mean alone proves little: a brand called Total has a middling price.
        fitting = sum(_sums_up(row[at], [cell(each, at) for each in data], may_be_mean) for at in columns)
        return 2 * fitting > len(columns) or not columns


def _words(row: Cells) -> list[str]:
    return _WORD.findall(" ".join(row))


def _style(name: str) -> tuple[bool, bool]:
    return name[0].islower(), any(map(str.isdigit, name))


def _sums_up(text: str, above: Sequence[str], may_be_mean: bool) -> bool:
    """Whether a cell is the sum or the mean of those above it. A word must be the one that they all have, if any."""
    total = written_numeral(text)
    if total is None:
        return set(above) <= {text, ""}
    parts = [part for part in map(written_numeral, above) if part]
    for mark in (".", ","):
        if parts and (stated := total.read(mark)):
            added = sum(float(part.read(mark) or "nan") for part in parts)
            summaries = (added, added / len(parts)) if may_be_mean else (added,)
            if any(math.isclose(float(stated), summary, rel_tol=1e-3) for summary in summaries):
                return True
    return False
