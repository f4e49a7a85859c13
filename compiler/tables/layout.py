"""Which of a file's rows are its header and its data. Every other row that holds anything gets a note."""

from dataclasses import replace

from sopt.compiler.tables.columns import is_empty
from sopt.compiler.tables.foot import Foot
from sopt.compiler.tables.grid import Grid
from sopt.compiler.tables.header import HeaderSearch, shown, stated_header
from sopt.compiler.tables.ragged import squared
from sopt.compiler.tables.survey import Row, Survey, cell, filled
from sopt.compiler.tables.table import TableError
from sopt.compiler.tables.wording import is_remark, is_rule

_MOST_NOTES = 20


def find_data(grid: Grid, header: int | None, *, in_model: bool) -> tuple[Row, Grid]:
    """The column names and the rows of data, all of one width. Only a table `in_model` can be given a `header`."""
    if not grid.rows:
        raise TableError(f"{grid.origin} is empty; it needs a row of column names, then the data")
    top = HeaderSearch(grid, in_model=in_model).find() if header is None else stated_header(grid, header)
    survey = Survey(grid, top)
    names = grid.rows[top] if header is None else _with_names_from_above(grid, survey, top)
    skipped = dict.fromkeys(range(top), "above the header")
    start = top + 1
    while start < len(grid.rows) and (role := _role_under_header(grid.rows[start], survey, header is not None)):
        skipped[start] = role
        start += 1
    foot = Foot(grid, survey, names, start)
    end = foot.first_note()
    skipped |= dict.fromkeys(range(end, len(grid.rows)), "a note")
    if end > start and foot.is_totals(end - 1):
        end -= 1
        skipped[end] = "totals"
    skipped |= _interruptions(grid, survey, grid.rows[top], range(start, end))
    _report(grid, skipped)
    kept = [index for index in range(start, end) if index not in skipped]
    body = replace(grid, rows=[grid.rows[index] for index in kept], lines=[grid.lines[index] for index in kept])
    if in_model and len(filled(names)) > 1 and len(kept) > 1:
        _mention_doubtful(body, ends_apart=survey.follows_gap(kept[-1]))
    return names, squared(body, names, survey, lenient=not in_model)


def _with_names_from_above(grid: Grid, survey: Survey, top: int) -> Row:
    """In a header of two rows, a name that spans both is stored in the upper one."""
    if top == 0 or survey.follows_gap(top) or len(filled(grid.rows[top - 1])) < 2:
        return grid.rows[top]
    return [name or cell(grid.rows[top - 1], column) for column, name in enumerate(grid.rows[top])]


def _role_under_header(row: Row, survey: Survey, header_is_stated: bool) -> str | None:
    if survey.is_units(row):
        return "units"
    if header_is_stated and survey.words(row) and not cell(row, survey.first):
        return "more of the header"
    return "a ruled line" if _is_ruled(row) else None


def _is_ruled(row: Row) -> bool:
    return all(map(is_rule, filled(row))) or (len(filled(row)) > 1 and all(map(is_empty, row)))


def _interruptions(grid: Grid, survey: Survey, header: Row, span: range) -> dict[int, str]:
    """Rows among the data that cannot be data."""
    if len(filled(header)) == 1:
        return {}
    roles = {}
    name = cell(header, survey.first)
    for index in span:
        row = grid.rows[index]
        lead = cell(row, survey.first)
        if lead != name and lead[:1].isalnum():
            continue
        if filled(row) == filled(header):
            roles[index] = "the header again"
        elif _is_ruled(row):
            roles[index] = "a ruled line"
        elif len(filled(row)) == 1 and is_remark(lead):
            roles[index] = "a note"
    return roles


def _mention_doubtful(body: Grid, *, ends_apart: bool) -> None:
    """Rows that are kept as data, but may be headings or notes."""
    bare = [line for line, row in zip(body.lines, body.rows) if row.count("") == len(row) - 1]
    if bare:
        more = f", and so are {len(bare) - 1} more" if len(bare) > 1 else ""
        body.notes.append(f"row {bare[0]} has only one cell, but is read as data{more}")
    elif ends_apart:
        body.notes.append(f"row {body.lines[-1]} stands apart, but is read as data: {shown(body.rows[-1])}")


def _report(grid: Grid, skipped: dict[int, str]) -> None:
    indices = sorted(skipped)
    for index in indices[:_MOST_NOTES]:
        grid.notes.append(f"skipped row {grid.lines[index]} ({skipped[index]}): {shown(grid.rows[index])}")
    if rest := indices[_MOST_NOTES:]:
        grid.notes.append(f"skipped {len(rest)} more such rows: {', '.join(str(grid.lines[index]) for index in rest)}")
