"""Finds the row of column names under any titles. Where two rows could be the header, the user is asked."""

from itertools import pairwise

from sopt.common.numerals import is_number
from sopt.compiler.tables.errors import TableError, quote_row
from sopt.compiler.tables.grid import Grid
from sopt.compiler.tables.phrases import is_comment, is_remark
from sopt.compiler.tables.survey import SAMPLE_ROWS, Survey, cell, filled, margin


def stated_header(grid: Grid, line: int) -> int:
    if line not in grid.lines:
        raise TableError(f"{grid.origin}: `header {line}` names a row that holds nothing; {grid.extent()}")
    return grid.lines.index(line)


def header_above(grid: Grid, data: range) -> int:
    """Find the header of the rows that a model states. It is among the nearest rows above them that are not data."""
    survey = Survey(grid, data.start - 1, data)
    above = list(range(data.start))
    while len(above) > 1 and survey.is_data(grid.rows[above[-1]]):
        above.pop()
    earlier_data = [index for index in above[:-1] if survey.has_only_numbers(grid.rows[index])]
    above = above[earlier_data[-1] + 1 :] if earlier_data else above
    return above[HeaderSearch(grid.only([*above, *data]), in_model=True, first_data=len(above)).find()]


def header_of(grid: Grid, *, in_model: bool) -> int:
    """Find the header. A comment is the header only if the first row under the comments is none."""
    start = next((index for index, row in enumerate(grid.rows) if not is_comment(filled(row)[0])), 0)
    if start:
        survey, row = Survey(grid, start), grid.rows[start]
        is_unlike = len(filled(row)) != len(filled(grid.rows[start - 1])) and not any(map(is_number, row))
        if (survey.words(row) if survey.numeric else is_unlike) and not survey.is_units(row):
            return start + HeaderSearch(grid.only(range(start, len(grid.rows))), in_model=in_model).find()
    return HeaderSearch(grid, in_model=in_model).find()


class HeaderSearch:
    """Takes the first row that is as full as the data for the header, unless its neighbours say otherwise."""

    def __init__(self, grid: Grid, *, in_model: bool, first_data: int | None = None) -> None:
        self._grid = grid
        self._in_model = in_model
        self._first_data = len(grid.rows) if first_data is None else first_data
        self._rows = grid.rows[:SAMPLE_ROWS]
        self._counts = [len(filled(row)) for row in self._rows]
        self._width = sorted(self._counts)[-2:][0]  # One row alone may have spilt over.
        self._margin = margin([row for row, count in zip(self._rows, self._counts) if count >= self._width])
        self._full = [index for index in range(len(self._rows)) if self._is_full(index)]
        self._survey = Survey(grid, self._full[0])

    def find(self) -> int:
        """Return the header's position among the grid's rows."""
        is_list = self._is_list()
        top = self._top_of_list() if is_list else self._below_details()
        if not is_list and self._survey.is_data(self._rows[top]):
            top = self._above_data(top)
        if top >= self._first_data:  # The model says that this row is data.
            top = self._first_data - 1
        if is_list:
            return top
        self._check_above(top)
        self._check_below(top)
        return top

    def _is_full(self, index: int) -> bool:
        open_corner = not cell(self._rows[index], self._margin)
        return self._counts[index] + open_corner >= self._width

    def _is_list(self) -> bool:
        """Whether there is one column, a few of whose cells may hold a separator."""
        below = self._counts[self._full[0] :]
        sparse = self._counts[0] == 1 and not self._survey.numeric and 2 * below.count(1) > len(below)
        return self._width == 1 or sparse

    def _top_of_list(self) -> int:
        survey, last = self._survey, len(self._rows) - 1
        top = 0
        while top + 1 < last and is_remark(text := filled(self._rows[top])[0]) and not text.endswith(":"):
            top += 1
        below = top + 1
        if self._counts[top] == 1 and below <= last:
            if self._counts[below] > 1 and (below == last or not self._in_model):
                return below  # This is no list, but a header with next to nothing under it.
            if below < last and survey.follows_gap(below) and not survey.has_figures(self._rows[below]):
                if survey.numeric:
                    return below
                raise self._either(top, below)
        return self._above_data(top) if survey.is_data(self._rows[top]) else top

    def _below_details(self) -> int:
        """Return the first full row, but pass over details such as `Supplier:,Acme` if a clear header follows."""
        survey, rows = self._survey, self._rows
        for index in self._full:
            if not is_remark(filled(rows[index])[0]):
                names_all = survey.words(rows[index]) == len(survey.numeric) > 0 and not survey.is_units(rows[index])
                sure = names_all and (len(survey.numeric) > 1 or survey.follows_gap(index))
                return index if sure else self._full[0]
        return self._full[0]

    def _above_data(self, first_data: int) -> int:
        """Find the header when the first full row holds numbers."""
        for index in range(first_data):
            if self._counts[index] > 1 and self._survey.words(self._rows[index]):
                following = next(
                    (later for later in range(index + 1, first_data) if self._counts[later] > 1), first_data
                )
                if self._survey.is_data(self._rows[following]) or self._survey.is_units(self._rows[following]):
                    return index
        row = self._rows[first_data]
        if not cell(row, self._margin) or _is_series(filled(row)[1:]):
            return first_data
        line = self._grid.lines[first_data]
        way_out = f", or write `header {line}` if these are the names" if self._in_model else ""
        problem = f"{quote_row(row)} looks like data, and no header is above it; add a row of column names{way_out}"
        raise TableError.at(self._grid.origin, line, problem)

    def _check_above(self, top: int) -> None:
        survey, above = self._survey, top - 1
        figures = [index for index in range(top) if sum(map(is_number, self._rows[index])) > 1]
        if len(figures) > 1:  # These rows look more like another table than a title.
            raise self._either(max(figures[0] - 1, 0), top)
        if top == 0 or survey.follows_gap(top) or self._counts[above] < 2 or is_remark(filled(self._rows[above])[0]):
            return
        start = survey.first
        has_holes = not all(self._rows[above][start : start + self._counts[above]])
        if has_holes or survey.is_units(self._rows[top]):
            raise self._spread(above, top)
        if 2 * self._counts[above] > self._counts[top] and survey.words(self._rows[top]) < 2:
            while above and self._counts[above - 1] > 1 and not survey.follows_gap(above):
                above -= 1
            raise self._either(above, top)

    def _check_below(self, top: int) -> None:
        survey, below = self._survey, top + 1
        if below >= min(len(self._rows), self._first_data):
            return
        row = self._rows[below]
        if survey.is_units(row) or row == self._rows[top] or is_comment(cell(row, survey.first)):
            return
        if cell(row, survey.first) and survey.is_field_codes(row, after_units=False):
            return
        words = survey.words(row)
        if words and survey.follows_gap(below) and below in self._full:
            raise self._either(top, below)
        keyless = self._in_model and not all(cell(each, survey.first) for each in (row, self._rows[top]))
        if words > 1 or (words and keyless):
            raise self._spread(top, below)

    def _spread(self, upper: int, lower: int) -> TableError:
        return self._doubt("the header is spread over several rows", "join them into one row", upper, lower)

    def _either(self, upper: int, lower: int) -> TableError:
        return self._doubt("either of two rows could be the header", "delete what is above the header", upper, lower)

    def _doubt(self, cause: str, way_out: str, upper: int, lower: int) -> TableError:
        first, second = self._grid.lines[upper], self._grid.lines[lower]
        if self._in_model:
            way_out += f", or say which holds the column names with `header {first}` or `header {second}`"
        rows = f"row {first} ({quote_row(self._rows[upper])}) and row {second} ({quote_row(self._rows[lower])})"
        return TableError(f"{self._grid.origin}: {cause}, {rows}; {way_out}", first)


def _is_series(names: list[str]) -> bool:
    """Whether names count up evenly, as years or sizes do."""
    if len(names) < 2 or not all(name.isdecimal() and len(name) < 10 for name in names):
        return False
    steps = {later - earlier for earlier, later in pairwise(map(int, names))}
    years = all(1900 <= int(name) <= 2200 for name in names)
    return len(steps) == 1 and min(steps) > 0 and (years or len(names) > 3)
