"""Checks the rows that are longer or shorter than the header, since their cells may be in the wrong columns."""

from dataclasses import replace

from sopt.common.numerals import is_number
from sopt.compiler.tables.errors import TableError, quote
from sopt.compiler.tables.grid import Grid, check_size
from sopt.compiler.tables.survey import SAMPLE_COLUMNS, Cells, Survey, cell, filled

_SEPARATOR_NAMES = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar"}
_ALIGNED = "fill every cell, with - if it is empty, or save the file with commas or tabs between the cells"


def squared(body: Grid, header: Cells, survey: Survey, *, lenient: bool) -> Grid:
    """Bring all rows to the header's width. If `lenient`, a row may stop early, as it does while results are due."""
    width = len(header)
    last = max(column for column, name in enumerate(header) if name)
    if body.separator is None:
        return body
    check_size(body.origin, width * len(body.rows))
    if body.separator == "," and last + 1 < width:
        _refuse_spill(body, last)
    uneven = [index for index, row in enumerate(body.rows) if len(row) != width]
    if not uneven:
        return body
    if body.separator == " ":  # Nothing shows which cell is missing.
        for index in uneven:
            if len(body.rows[index]) > 1:
                raise _uneven(body, index, width, _ALIGNED)
    long = [index for index in uneven if len(body.rows[index]) > width]
    short = [index for index in uneven if len(body.rows[index]) <= last]
    ends_empty = any(len(row) > last and not row[last] for row in body.rows)
    for index in long:
        # Where the last column may be empty, even an empty extra cell shows that cells have shifted.
        if any(body.rows[index][last + 1 :]) or (ends_empty and _are_few(long, body)):
            raise _too_long(body, index, last + 1)
    for index in short:
        row = body.rows[index]
        if len(row) == 1 and any(row[0].count(other) == last for other in _SEPARATOR_NAMES):
            raise _uneven(body, index, last + 1, f"put a {_separator(body)} between its cells, as in the other rows")
        slid = survey.numeric and (survey.numeric[-1] >= len(row) or width > SAMPLE_COLUMNS)
        is_data = len(filled(row)) > 1 and body.lines[index] not in body.doubts
        if not lenient and is_data and slid and (ends_empty or _are_few(short, body)):
            way_out = f"add the missing cell (just a {_separator(body)} if it is empty), or delete the row"
            raise _uneven(body, index, last + 1, way_out)
    if short and not lenient:
        count = f"and {len(short) - 1} more stop" if len(short) > 1 else "stops"
        body.notes.append(f"row {body.lines[short[0]]} {count} before the last column; the missing cells are empty")
    padding = [""] * width
    return replace(body, rows=[row if len(row) == width else [*row, *padding][:width] for row in body.rows])


def _refuse_spill(body: Grid, last: int) -> None:
    """Refuse a row that a comma has split. A spreadsheet hides such a row, by padding all others to its length."""
    spilt = [index for index, row in enumerate(body.rows) if cell(row, last + 1)]
    if _are_few(spilt, body):
        for index in spilt:
            if is_number(body.rows[index][last + 1]):
                raise _too_long(body, index, last + 1)


def _are_few(indices: list[int], body: Grid) -> bool:
    return len(indices) <= max(1, len(body.rows) // 10) and len(indices) < len(body.rows)


def _separator(body: Grid) -> str:
    return _SEPARATOR_NAMES.get(body.separator or "", "separator")


def _too_long(body: Grid, index: int, width: int) -> TableError:
    way_out = f'put quotes (") round a cell that holds a {_separator(body)}, or name the extra column'
    return _uneven(body, index, width, way_out)


def _uneven(body: Grid, index: int, width: int, way_out: str) -> TableError:
    row = body.rows[index]
    cells = "1 cell" if len(row) == 1 else f"{len(row)} cells"
    problem = f"{quote((body.separator or '').join(row))} has {cells}, but the header has {width}"
    return TableError.at(body.origin, body.lines[index], f"{problem}, so some may be in the wrong column; {way_out}")
