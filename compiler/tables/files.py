"""Reads a table from a file, whose content tells its format."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from sopt.common.suggestions import suggest
from sopt.compiler.tables.assembly import assemble, require_rows
from sopt.compiler.tables.delimited import read_delimited
from sopt.compiler.tables.doubts import ADDS_UP, explained, summaries_in, totals_in
from sopt.compiler.tables.errors import TableError, quote_row
from sopt.compiler.tables.grid import MAX_CELLS, Grid
from sopt.compiler.tables.layout import find_data
from sopt.compiler.tables.table import Table
from sopt.compiler.tables.workbook import SIGNATURES, read_workbook

_MAX_BYTES = 50 * MAX_CELLS


def read_table(
    path: Path,
    *,
    shown_as: str,
    sheet: str | None = None,
    header: int | None = None,
    rows: range | None = None,
    key: str | Sequence[str] = (),
    numbered: bool = False,
    text: Sequence[str] = (),
    keyed: bool = True,
) -> Table:
    """Read a CSV, TSV or xlsx file. With `keyed=False` it is a sheet of results, which needs no key and no row."""
    head, body = find_data(_grid(path, shown_as, sheet, keyed), header, rows, in_model=keyed)
    if not keyed:
        table = assemble(head, body, numbered=True, text=text)
        for at in summaries_in(table):
            problem = "looks like a row of totals or means, and not like a run; delete it, or start it with `# `"
            raise TableError.at(body.origin, body.lines[at], f"{quote_row(body.rows[at])} {problem}")
        return table
    require_rows(body)
    try:
        table = assemble(head, body, key=key, numbered=numbered, text=text)
    except TableError as error:
        if len(body.lines) < 2 or error.line != body.lines[-1]:
            raise
        clause = f"`rows {body.lines[0]}..{body.lines[-2]}`"
        raise TableError(f"{error}; if the row is a total or a note, add {clause}", error.line) from None
    if rows is not None:
        return table
    doubts = {at: body.doubts[line] for at, line in enumerate(body.lines) if line in body.doubts}
    return replace(table, doubts=explained(body, doubts | dict.fromkeys(totals_in(table), ADDS_UP)))


def _grid(path: Path, origin: str, sheet: str | None, in_model: bool) -> Grid:
    data = _contents(path, origin)
    if data.startswith(SIGNATURES):
        return read_workbook(data, origin, sheet)
    if sheet is not None:
        raise TableError(f'{origin} is a text file, which has no sheets; take out `sheet "{sheet}"`')
    return read_delimited(data, origin, may_be_list=in_model)


def _contents(path: Path, origin: str) -> bytes:
    try:
        if path.is_dir():
            raise TableError(f"{origin} is a folder; name the CSV or xlsx file in it")
        if path.stat().st_size > _MAX_BYTES:
            raise TableError(f"{origin} is over 1 GB, too large for the limit of {MAX_CELLS:,} cells; cut it down")
        if not path.is_file():
            raise TableError(f"{origin} is not an ordinary file; name a CSV or xlsx file")
        return path.read_bytes()
    except FileNotFoundError:
        hint = suggest(path.name, (other.name for other in path.parent.glob("*"))) or "check the name and the folder"
        raise TableError(f"{origin}: there is no such file in {path.parent.resolve()}; {hint}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise TableError(
            f"{origin} cannot be read ({reason}); check the path, and close it in other programs"
        ) from None
