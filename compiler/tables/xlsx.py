"""Looks into an xlsx file's XML for what calamine cannot cope with, or does not report."""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree import ElementTree

from sopt.compiler.tables.grid import MAX_CELLS, check_size
from sopt.compiler.tables.phrases import is_unit

_WORKSHEET = re.compile(r"xl/worksheets/[^/]+\.xml")
_DIMENSION = re.compile(rb'<(?:\w+:)?dimension ref="[A-Z0-9]+:([A-Z]{1,3})([0-9]{1,9})"')
_CELL_WITH_VALUE = re.compile(rb'c r="([A-Z]{1,3})([0-9]{1,9})"[^>]*+(?<!/)>(?!</)')
# A hidden row, or a formula whose result is missing or 0. Most sheets have neither, and need no second reading.
_WORTH_A_LOOK = re.compile(rb"""hidden=["'][1t]|(?:[/:]f>|[<:]f\b[^>]*/>)(?!<v>(?!0<)[^<])""")
# calamine fails on a date or a time that is negative or huge, or gives midnight. Only its style makes a number one.
_STYLE_OF_EXTREME = re.compile(
    rb'\ss="[0-9]*"(?=[^>]*+>(?:<(?:\w+:)?f\b[^>]*+>(?:[^<]*+</[^>]*+>)?)?<(?:\w+:)?v>(?:-|[0-9]{8}|[0-9.]++[eE][+0-9]))'
)
_TEXT_IN_FORMAT = re.compile(r'_.|\*.|"([^"]*)"|\\(.)|\[\$([^]-]*)[^]]*\]|([$€£¥])')
_TRUE = ("1", "true")
_CHUNK = 1 << 22


@dataclass(frozen=True)
class Details:
    """What a sheet says beside its values. A cell goes by its row's number and its column's position."""

    hidden_rows: set[int] = field(default_factory=set)
    uncomputed: set[tuple[int, int]] = field(default_factory=set)
    units: dict[tuple[int, int], str] = field(default_factory=dict)  # only in the columns that have several


def prepared(data: bytes, origin: str) -> tuple[bytes, list[str]]:
    """Return a copy that calamine can read, and the names of its parts. Refuse a sheet that would fill the memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive, zipfile.ZipFile(copy := io.BytesIO(), "w") as target:
        check_size(origin, sum(part.file_size for part in archive.infolist()) // 50)
        parts = list(dict.fromkeys(archive.namelist()))
        for name in parts:
            content = archive.read(name)
            if _WORKSHEET.fullmatch(name):
                _check_extent(content, origin)
                content = _STYLE_OF_EXTREME.sub(b"", content)
            target.writestr(name, content)
    return copy.getvalue(), parts


def details_of(data: bytes, sheet: str) -> Details:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        entry = next(each for each in book.iterfind("{*}sheets/{*}sheet") if each.get("name") == sheet)
        link = next(value for name, value in entry.items() if name.endswith("}id"))
        target = next(each.get("Target", "") for each in links if each.get("Id") == link)
        xml = archive.read(f"xl/{target.removeprefix('/').removeprefix('xl/')}")
        units = dict(_units_of_styles(archive.read("xl/styles.xml"))) if "xl/styles.xml" in archive.namelist() else {}
    # A program that cannot compute stores 0 for each formula, and asks the spreadsheet to compute on opening.
    is_stale = any(each.get("fullCalcOnLoad") in _TRUE for each in book.iterfind("{*}calcPr"))
    units = units if len(set(units.values())) > 1 else {}
    return _details(xml, units, is_stale) if units or _WORTH_A_LOOK.search(xml) else Details()


def _details(xml: bytes, unit_of_style: dict[str, str], is_stale: bool) -> Details:
    hidden, uncomputed, zeros, units = set(), set(), set(), {}
    computed_columns = set()
    line = 0
    for _, row in ElementTree.iterparse(io.BytesIO(xml)):
        if row.tag.rpartition("}")[2] != "row":
            continue
        line, column = int(row.get("r", line + 1)), -1
        if row.get("hidden") in _TRUE:
            hidden.add(line)
        for cell in row:
            column = (
                _column_number(cell.get("r", "").rstrip("0123456789").encode()) - 1 if cell.get("r") else column + 1
            )
            parts = {part.tag.rpartition("}")[2]: part.text for part in cell}
            if unit := unit_of_style.get(cell.get("s", "")):
                units[line, column] = unit
            if "f" not in parts or "is" in parts:
                continue
            if "v" not in parts or not (parts["v"] or cell.get("t") == "str"):
                uncomputed.add((line, column))
            elif is_stale and parts["v"] == "0":
                zeros.add((line, column))
            else:
                computed_columns.add(column)
        row.clear()
    last_units = {column: unit for (_, column), unit in units.items()}
    mixed = {column for (_, column), unit in units.items() if unit != last_units[column]}
    uncomputed |= {place for place in zeros if place[1] not in computed_columns}
    return Details(hidden, uncomputed, {place: unit for place, unit in units.items() if place[1] in mixed})


def _units_of_styles(xml: bytes) -> Iterator[tuple[str, str]]:
    """Yield the unit or currency that a style shows with every number, as the format `0.0 "kg"` does."""
    styles = ElementTree.fromstring(xml)
    codes = {each.get("numFmtId"): each.get("formatCode", "") for each in styles.iterfind("{*}numFmts/{*}numFmt")}
    for number, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")):
        code = codes.get(style.get("numFmtId"), "").partition(";")[0]
        shown = "".join(map("".join, _TEXT_IN_FORMAT.findall(code))).strip()
        if is_unit(shown) and not re.search(r"\[[<>]|[0#],+(?![0#])", code):  # These formats rescale what they show.
            yield str(number), shown


def _check_extent(xml: bytes, origin: str) -> None:
    declared = _DIMENSION.search(xml, 0, _CHUNK)
    if declared and _column_number(declared[1]) * int(declared[2]) <= MAX_CELLS:
        return
    # Formatting alone can stretch a sheet's declared size, so look where its values are.
    rows = columns = 0
    for start in range(0, len(xml), _CHUNK):
        if found := _CELL_WITH_VALUE.findall(xml, start, start + _CHUNK + 200):
            rows = max(rows, int(found[-1][1]))
            columns = max(columns, *map(_column_number, {letters for letters, _ in found}))
            check_size(f"{origin}, with values as far as row {rows:,} and column {columns:,},", rows * columns)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
