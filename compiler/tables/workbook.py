"""Spreadsheet files: from one sheet to rows of text."""

import io
from typing import TYPE_CHECKING

from sopt.compiler.tables.grid import Grid, check_size, text_of
from sopt.compiler.tables.table import TableError, fold, quote
from sopt.dsl.errors import choices

if TYPE_CHECKING:
    from python_calamine import CalamineWorkbook

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_workbook(data: bytes, origin: str, sheet: str | None) -> Grid:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        return _only_sheet(book, origin) if sheet is None else _grid(book, _named(book, sheet, origin), origin)
    except CalamineError as error:
        raise TableError(
            f"{origin} cannot be opened as a workbook ({error}); save it again as xlsx or CSV, without a password"
        ) from None


def _named(book: "CalamineWorkbook", sheet: str, origin: str) -> str:
    for name in sorted(book.sheet_names, key=lambda name: name != sheet):
        if fold(name) == fold(sheet):
            return name
    raise TableError(f"{origin} has no sheet '{sheet}'; {choices(sheet, book.sheet_names)}")


def _only_sheet(book: "CalamineWorkbook", origin: str) -> Grid:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    hidden = [sheet.name for sheet in sheets if sheet.visible != SheetVisibleEnum.Visible]
    filled = [sheet.name for sheet in sheets if sheet.name not in hidden and book.get_sheet_by_name(sheet.name).height]
    if not filled:
        raise TableError(f"{origin} is empty: no visible sheet holds anything")
    if len(filled) > 1:
        raise TableError(
            f"{origin} has data on {len(filled)} sheets ({', '.join(map(quote, filled))}); "
            f'choose one by adding `sheet "{filled[0]}"` to the table in the model, or save that sheet alone'
        )
    grid = _grid(book, filled[0], origin)
    grid.notes.extend(f"skipped the hidden sheet {quote(name)}" for name in hidden)
    return grid


def _grid(book: "CalamineWorkbook", name: str, origin: str) -> Grid:
    sheet = book.get_sheet_by_name(name)
    last_row, last_column = sheet.end or (0, 0)
    check_size(origin, (last_row + 1) * (last_column + 1))
    rows = ([_cell(value) for value in row] for row in sheet.to_python(skip_empty_area=False))
    filled = {line: row for line, row in enumerate(rows, 1) if any(row)}
    shown = f"{origin}, sheet '{name}'" if len(book.sheet_names) > 1 else origin
    return Grid(shown, list(filled.values()), list(filled))


def _cell(value: object) -> str:
    # A sheet has only floats, and shows the whole ones as integers.
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return text_of(int(value) if whole and isinstance(value, float) else value)
