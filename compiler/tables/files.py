"""Reading a table from a file, whatever its name says that it is."""

from pathlib import Path

from sopt.compiler.tables.assembly import assemble
from sopt.compiler.tables.delimited import read_delimited
from sopt.compiler.tables.grid import MAX_CELLS, Grid
from sopt.compiler.tables.layout import find_data
from sopt.compiler.tables.table import Table, TableError
from sopt.compiler.tables.workbook import SIGNATURES, read_workbook
from sopt.dsl.errors import suggest

_MAX_BYTES = 50 * MAX_CELLS


def read_table(
    path: Path,
    *,
    shown_as: str,
    sheet: str | None = None,
    header: int | None = None,
    key: str | None = None,
    keyed: bool = True,
) -> Table:
    """The table in a CSV, TSV or xlsx file. With `keyed=False` it is a list of results, whose rows need no key."""
    names, body = find_data(_grid(path, shown_as, sheet), header, in_model=keyed)
    return assemble(names, body, key=key, keyed=keyed)


def _grid(path: Path, origin: str, sheet: str | None) -> Grid:
    data = _contents(path, origin)
    if data.startswith(SIGNATURES):
        return read_workbook(data, origin, sheet)
    if sheet is not None:
        raise TableError(f'{origin} is a text file, which has no sheets; take out `sheet "{sheet}"`')
    return read_delimited(data, origin)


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
