"""Spreadsheet files: from one sheet to rows of text."""

import io
import re
import zipfile
import zlib
from typing import IO, TYPE_CHECKING

from sopt.compiler.tables.grid import MAX_CELLS, Grid, check_size, text_of
from sopt.compiler.tables.survey import filled
from sopt.compiler.tables.table import TableError, fold, quote
from sopt.dsl.errors import choices

if TYPE_CHECKING:
    from python_calamine import CalamineWorkbook

_ZIP = b"PK\x03\x04"
SIGNATURES = (_ZIP, b"\xd0\xcf\x11\xe0")

_DIMENSION = re.compile(rb'<(?:\w+:)?dimension ref="[A-Z0-9]+:([A-Z]{1,3})([0-9]{1,9})"')
_CELL_WITH_VALUE = re.compile(rb'c r="([A-Z]{1,3})([0-9]{1,9})"[^>]*+(?<!/)>(?!</)')
_UNCOMPUTED = re.compile(rb"</f>(?:<v ?/>|<v></v>|</c>)")
_CHUNK = 1 << 22


def read_workbook(data: bytes, origin: str, sheet: str | None) -> Grid:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        notes = _inspect(data, origin) if data.startswith(_ZIP) else []
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        grid = _only_table(book, origin) if sheet is None else _grid(book, _named(book, sheet, origin), origin)
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise TableError(
            f"{origin} cannot be opened as a workbook ({error}); save it again as xlsx or CSV, without a password"
        ) from None
    grid.notes.extend(notes)
    return grid


def _inspect(data: bytes, origin: str) -> list[str]:
    """Refuse a sheet that is too large before calamine claims memory for it, and say what calamine would not."""
    uncomputed = False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for part in archive.infolist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", part.filename):
                with archive.open(part) as xml:
                    head = xml.read(_CHUNK)
                    uncomputed |= bool(_UNCOMPUTED.search(head))
                    _check_extent(head, xml, part.file_size, origin)
    return ["some formulas have no stored value, so they are empty; open the workbook and save it"] * uncomputed


def _check_extent(head: bytes, rest: IO[bytes], size: int, origin: str) -> None:
    if declared := _DIMENSION.search(head):
        cells = _column_number(declared[1]) * int(declared[2])
        if cells <= MAX_CELLS:
            return
        if size > 10 * MAX_CELLS:
            check_size(origin, cells)
    # Formatting alone can stretch a sheet's declared size, so look where its values are.
    rows = columns = 0
    chunk = head
    while chunk:
        if found := _CELL_WITH_VALUE.findall(chunk):
            rows = max(rows, int(found[-1][1]))
            columns = max(columns, *map(_column_number, {letters for letters, _ in found}))
            check_size(f"{origin}, with values as far as row {rows:,} and column {columns:,},", rows * columns)
        more = rest.read(_CHUNK)
        chunk = more and chunk[-200:] + more


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def _named(book: "CalamineWorkbook", sheet: str, origin: str) -> str:
    for name in sorted(book.sheet_names, key=lambda name: name != sheet):
        if fold(name) == fold(sheet):
            return name
    raise TableError(f"{origin} has no sheet '{sheet}'; {choices(sheet, book.sheet_names)}")


def _only_table(book: "CalamineWorkbook", origin: str) -> Grid:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    skipped = {sheet.name: "hidden" for sheet in sheets if sheet.visible != SheetVisibleEnum.Visible}
    grids = {sheet.name: _grid(book, sheet.name, origin) for sheet in sheets if sheet.name not in skipped}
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
    return grid


def _is_prose(grid: Grid) -> bool:
    """Whether a sheet is a cover or a read-me: nothing side by side, and mostly sentences."""
    if any(len(filled(row)) > 1 for row in grid.rows):
        return False
    return 2 * sum(len(filled(row)[0].split()) > 2 for row in grid.rows) >= len(grid.rows)


def _grid(book: "CalamineWorkbook", name: str, origin: str) -> Grid:
    sheet = book.get_sheet_by_name(name)
    last_row, last_column = sheet.end or (0, 0)
    check_size(origin, (last_row + 1) * (last_column + 1))
    rows = (tuple(map(_cell, row)) for row in sheet.to_python(skip_empty_area=False))
    by_line = {line: row for line, row in enumerate(rows, 1) if any(row)}
    shown = f"{origin}, sheet '{name}'" if len(book.sheet_names) > 1 else origin
    return Grid(shown, list(by_line.values()), list(by_line))


def _cell(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)  # A sheet has only floats, and shows the whole ones as integers.
    return text_of(value)
