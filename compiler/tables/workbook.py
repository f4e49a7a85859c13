"""Reads one sheet of a spreadsheet file as rows of text."""

import datetime
import io
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from sopt.common.suggestions import choices
from sopt.compiler.tables import xlsx
from sopt.compiler.tables.errors import TableError, quote
from sopt.compiler.tables.grid import TIME, UNCOMPUTED, Formatted, Grid, Stored, Uncomputed, check_size, text_of
from sopt.compiler.tables.names import fold
from sopt.compiler.tables.survey import cell, filled, margin

if TYPE_CHECKING:
    from python_calamine import CalamineWorkbook

_ZIP = b"PK\x03\x04"
SIGNATURES = (_ZIP, b"\xd0\xcf\x11\xe0")
_DAY_ZERO = datetime.datetime(1899, 12, 31)  # A time of more than a day comes as a date soon after this one.


def read_workbook(data: bytes, origin: str, sheet: str | None) -> Grid:
    from python_calamine import CalamineWorkbook

    try:
        readable, parts = xlsx.prepared(data, origin) if data.startswith(_ZIP) else (data, [])
        book = CalamineWorkbook.from_filelike(io.BytesIO(readable))
        read = partial(_grid, book, origin, "content.xml" not in parts)  # It cannot read OpenDocument's merged cells.
        name, grid = _only_table(book, origin, read) if sheet is None else (at := _named(book, sheet, origin), read(at))
        return _with_details(grid, xlsx.details_of(data, name)) if "xl/workbook.xml" in parts else grid
    except (TableError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A damaged file can raise anything, and a panic in Rust is not even an `Exception`.
        advice = "save it again as xlsx or CSV, without a password"
        raise TableError(f"{origin} cannot be opened as a workbook ({quote(str(error))}); {advice}") from None


def _with_details(grid: Grid, details: xlsx.Details) -> Grid:
    """Mark the hidden rows, the formulas without a result, and the cells whose formats show different units."""
    if not grid.rows or not (details.uncomputed or details.units):
        return replace(grid, hidden=details.hidden_rows)
    rows = {line: list(row) for line, row in zip(grid.lines, grid.rows)}
    for (line, column), unit in details.units.items():
        if line in rows and type(text := cell(rows[line], column)) is Stored:
            rows[line][column] = Formatted.of(text, text, unit)
    first, width = margin(grid.rows), max([len(grid.rows[0]), *(column + 1 for _, column in details.uncomputed)])
    rows = {line: row + [""] * (width - len(row)) for line, row in rows.items()}
    for line, column in details.uncomputed:
        rows.setdefault(line, [""] * width)[column] = Uncomputed()
    for line, row in sorted(rows.items()):
        # A row of sums has no name, and a title stands above the header. Any other such row may be data.
        if not any(row) and (line, first) in details.uncomputed and line > grid.lines[0]:
            raise TableError.at(grid.origin, line, UNCOMPUTED)
    lines = [line for line in sorted(rows) if any(rows[line])]
    if details.uncomputed:
        grid.notes.append("some formulas were never computed, so they have no value; open the workbook and save it")
    return replace(grid, rows=[tuple(rows[line]) for line in lines], lines=lines, hidden=details.hidden_rows)


def _named(book: "CalamineWorkbook", sheet: str, origin: str) -> str:
    for name in sorted(book.sheet_names, key=lambda name: name != sheet):
        if fold(name) == fold(sheet):
            return name
    raise TableError(f"{origin} has no sheet '{sheet}'; {choices(sheet, book.sheet_names)}")


def _only_table(book: "CalamineWorkbook", origin: str, read: Callable[[str], Grid]) -> tuple[str, Grid]:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    skipped = {sheet.name: "hidden" for sheet in sheets if sheet.visible != SheetVisibleEnum.Visible}
    grids = {sheet.name: read(sheet.name) for sheet in sheets if sheet.name not in skipped}
    names = [name for name, grid in grids.items() if grid.rows]
    if not names:
        raise TableError(f"{origin} is empty: no visible sheet holds anything")
    tables = [name for name in names if not _is_prose(grids[name])] or names
    if len(tables) > 1:
        raise TableError(
            f"{origin} has data on {len(tables)} sheets ({', '.join(map(quote, tables))}); "
            f'choose one by adding `sheet "{tables[0]}"` to the table in the model, or save that sheet alone'
        )
    skipped |= {name: "only text" for name in names if name not in tables}
    grid = grids[tables[0]]
    grid.notes.extend(f"skipped the sheet {quote(name)} ({reason})" for name, reason in skipped.items())
    return tables[0], grid


def _is_prose(grid: Grid) -> bool:
    """Whether a sheet is a cover or a read-me: nothing side by side, and mostly sentences."""
    if any(len(filled(row)) > 1 for row in grid.rows):
        return False
    return 2 * sum(len(filled(row)[0].split()) > 2 for row in grid.rows) >= len(grid.rows)


def _grid(book: "CalamineWorkbook", origin: str, has_merged_cells: bool, name: str) -> Grid:
    sheet = book.get_sheet_by_name(name, load_merged_cells=has_merged_cells)
    last_row, last_column = sheet.end or (0, 0)
    check_size(origin, (last_row + 1) * (last_column + 1))
    rows = (tuple(map(_cell, row)) for row in sheet.to_python(skip_empty_area=False))
    by_line = {line: row for line, row in enumerate(rows, 1) if any(row)}
    shown = f"{origin}, sheet '{name}'" if len(book.sheet_names) > 1 else origin
    ranges = sheet.merged_cell_ranges if has_merged_cells else ()
    merged = [(range(top + 1, bottom + 2), range(left, right + 1)) for (top, left), (bottom, right) in ranges]
    return Grid(shown, list(by_line.values()), list(by_line), merged=[each for each in merged if all(each)])


def _cell(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)  # A sheet has only floats, and shows the whole ones as integers.
    elif not isinstance(value, float | str) and (duration := _duration(value)) is not None:
        return Formatted.of(str(value), repr(duration / datetime.timedelta(days=1)), TIME)
    return text_of(value)


def _duration(value: object) -> datetime.timedelta | None:
    """Undo calamine's conversion of a number that is formatted as a time."""
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(_DAY_ZERO, value)
    elif type(value) is datetime.date:
        value = datetime.datetime.combine(value, datetime.time())
    if isinstance(value, datetime.datetime) and value.year <= 1900:
        return value - _DAY_ZERO
    return value if isinstance(value, datetime.timedelta) else None
