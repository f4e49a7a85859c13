"""Decides which of a file's rows are its header, and which are its data."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence

from sopt.compiler.tables.doubts import doubts_by_looks
from sopt.compiler.tables.errors import TableError, quote_row
from sopt.compiler.tables.footer import Footer
from sopt.compiler.tables.grid import Grid, Header
from sopt.compiler.tables.header import header_above, header_of, stated_header
from sopt.compiler.tables.merged import with_merged_cells
from sopt.compiler.tables.phrases import is_comment, is_empty, is_numbered_size, is_remark, is_rule
from sopt.compiler.tables.ragged import squared
from sopt.compiler.tables.stacked import stacked_header
from sopt.compiler.tables.survey import Cells, Survey, cell, filled

_MORE_HEADER = "more of the header"
_RULED_LINE = "a ruled line"
_MAX_NOTES = 20


def find_data(grid: Grid, header: int | None, rows: range | None, *, in_model: bool) -> tuple[Header, Grid]:
    """Return the header and the rows of data, all of one width.

    `header` and `rows` are the row numbers that a model states. A sheet of results is not `in_model`, so its messages
    cannot advise either.
    """
    if not grid.rows:
        raise TableError(f"{grid.origin} is empty; it needs a row of column names, then the data")
    stated = None if rows is None else _stated_rows(grid, rows, header)
    if header is not None:
        top = stated_header(grid, header)
    else:
        top = header_above(grid, stated) if stated else header_of(grid, in_model=in_model)
    survey = Survey(grid, top, stated)
    under = _under_header(grid, survey, range(top + 1, stated.start if stated else len(grid.rows)), header is not None)
    below = [grid.rows[index] for index, role in under.items() if role == _MORE_HEADER]
    head = stacked_header(grid, survey, top, below, look_above=header is not None)
    head = head._replace(units=next((grid.rows[index] for index, role in under.items() if role == "units"), ()))
    start = top + 1 + len(under)
    grid = with_merged_cells(grid, head.names, start, survey.first)
    if stated:
        kept: Sequence[int] = stated
        if outside := len(grid.rows) - len(stated) - 1:
            grid.notes.append(f"skipped the rows that `rows` leaves out ({outside:,} that hold anything)")
    else:
        skipped = dict.fromkeys(range(top), "above the header") | under
        skipped |= Footer(grid, survey, head.names, start).skipped(in_model=in_model)
        span = [index for index in range(start, len(grid.rows)) if index not in skipped]
        skipped |= _interruptions(grid, survey, grid.rows[top], span, in_model)
        kept = [index for index in span if index not in skipped]
        _mention(grid, skipped)
        if in_model:
            grid.doubts.update(doubts_by_looks(grid, survey, head.names, kept) | grid.doubts)
    return head, squared(grid.only(kept), head.names, survey, lenient=not in_model)


def _mention(grid: Grid, skipped: Mapping[int, str]) -> None:
    indices = sorted(skipped)
    for index in indices[:_MAX_NOTES]:
        grid.notes.append(f"skipped row {grid.lines[index]} ({skipped[index]}): {quote_row(grid.rows[index])}")
    if rest := [str(grid.lines[index]) for index in indices[_MAX_NOTES:]]:
        grid.notes.append(f"skipped {len(rest)} more such rows: {', '.join(rest[:100])}{', ...' * (len(rest) > 100)}")


def _stated_rows(grid: Grid, rows: range, header: int | None) -> range:
    """Return the positions in the grid of the rows that `rows` names."""
    clause = f"{grid.origin}: `rows {rows.start}..{rows.stop - 1}`"
    stated = range(bisect_left(grid.lines, rows.start), bisect_left(grid.lines, rows.stop))
    if not stated:
        raise TableError(f"{clause} names no row that holds anything; {grid.extent()}")
    if stated.start == 0 or (header is not None and header >= rows.start):
        raise TableError(
            f"{clause} must name only the data, which lie below the header in row {header or grid.lines[0]}"
        )
    return stated


def _under_header(grid: Grid, survey: Survey, span: range, header_is_stated: bool) -> dict[int, str]:
    """Find the rows between the header and the data."""
    found: dict[int, str] = {}
    header = grid.rows[span.start - 1]
    blank_names = [column for column in survey.numeric if cell(header, survey.first) and not cell(header, column)]
    for index in span:
        row = grid.rows[index]
        if survey.is_units(row):
            # Names such as `y-y` look like units, but a unit does not stand under a blank in a header's top row.
            names_more = not found and any(cell(row, column) for column in blank_names)
            found[index] = _MORE_HEADER if names_more and survey.is_unnamed(row) else "units"
        elif header_is_stated and survey.words(row) and not cell(row, survey.first):
            found[index] = _MORE_HEADER
        elif _is_ruled(row):
            found[index] = _RULED_LINE
        elif survey.is_field_codes(row, after_units="units" in found.values()):
            found[index] = "field codes"
        else:
            break
    return found


def _is_ruled(row: Cells) -> bool:
    cells = filled(row)
    return all(map(is_rule, cells)) or (len(cells) > 1 and all(map(is_empty, cells)) and not cells[0].isalpha())


def _interruptions(grid: Grid, survey: Survey, header: Cells, span: Sequence[int], in_model: bool) -> dict[int, str]:
    """Find the rows among the data that are no data."""
    name, is_list = cell(header, survey.first), len(filled(header)) == 1
    leads = {index: cell(grid.rows[index], survey.first) for index in span}
    has_plain_keys = not all(map(is_comment, leads.values()))
    found = {}
    for index, lead in leads.items():
        if lead != name and lead[:1].isalnum():
            continue
        row = grid.rows[index]
        if not is_list and filled(row) == filled(header):
            found[index] = "the header again"
        elif not is_list and _is_ruled(row):
            found[index] = _RULED_LINE
        elif in_model and is_numbered_size(lead) and survey.first not in survey.numeric:
            # `# 8` is a commented row among keys such as `6` and `10`, but may be a screw among keys such as `1/4`.
            if is_comment(lead) and survey.numeric and not survey.has_figures(row):
                found[index] = "a comment"
            elif is_comment(lead) and has_plain_keys:
                grid.doubts[grid.lines[index]] = "starts like a comment, and also like a size"
        elif not is_list and len(filled(row)) == 1 and is_remark(lead):
            found[index] = "a note"
        elif is_comment(lead) and has_plain_keys:
            found[index] = "a comment"
    return found
