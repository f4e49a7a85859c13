"""Reads CSV and its relatives, from bytes to rows of text."""

import csv
import re
from collections import Counter
from collections.abc import Callable
from itertools import islice

from sopt.common.decoding import decode, encoding_of
from sopt.common.numerals import is_number
from sopt.compiler.tables.errors import TableError
from sopt.compiler.tables.grid import Grid, check_size
from sopt.compiler.tables.phrases import is_comment

_SEPARATORS = "\t;|,"  # On a tie the first wins: a comma is the likeliest to be part of a cell.
_ANY_SEPARATOR = re.compile(f"[{_SEPARATORS}]")
_DECLARED = re.compile(r' *"?sep=([^\w"\n])"?[,;\t ]*$', re.IGNORECASE | re.MULTILINE)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_NOT_A_TABLE = re.compile(r"\s*(?:%PDF|<\?xml|<!doctype|<html|<table|\{\\rtf|\[\s*\{|\{\s*\")", re.IGNORECASE)
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff]")
_WIDE_GAP = re.compile(" {2,}")
_HEADER_MARK = re.compile(r" *[#%]+ ")
# Western text has a few accents in a word. Cyrillic, Greek or East Asian text that is read as such has little else.
_GARBLE = re.compile(r"[^\x00-\x7f\xa0]{4,}|(?:[‚ƒ].){3,}")
_SAMPLE_ROWS = 100
_SAMPLE_LETTERS = 20_000  # of a line


def read_delimited(data: bytes, origin: str, *, may_be_list: bool) -> Grid:
    """If the file `may_be_list` of names such as `IPE 200`, it takes more to show that spaces separate columns."""
    text, notes = _text(data, origin)
    if declared := _DECLARED.match(text):
        text = text[declared.end() :]
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    lines = (text if text.isascii() else _INVISIBLE.sub("", text)).split("\n")
    sample = _sample(lines)
    if not declared and (cut := _by_spaces(sample, may_be_list)):
        check_size(origin, len(lines) * len(cut(sample[-1])))
        return _aligned(lines, cut, origin, notes)
    separator = declared[1] if declared else _separator(sample)
    check_size(origin, text.count(separator) + len(lines) - 1)
    rows, numbers = _split(lines, separator, origin)
    return Grid(origin, rows, numbers, separator, notes)


def _text(data: bytes, origin: str) -> tuple[str, list[str]]:
    encoding = encoding_of(data)
    text = decode(data, encoding).rstrip("\x1a\x00")  # Old programs end a file with these.
    if len(_CONTROL.findall(text, 0, 8192)) > 2 or _NOT_A_TABLE.match(text):
        raise TableError(f"{origin} is neither CSV text nor a workbook; save the table as CSV or xlsx")
    if (zero := text.find("\x00")) >= 0:
        problem = "there is a zero byte, so the file is damaged or is not text; save the table again as CSV or xlsx"
        raise TableError.at(origin, text.count("\n", 0, zero) + 1, problem)
    if encoding is None or (encoding == "cp1252" and any(len(set(word)) > 2 for word in _GARBLE.findall(text))):
        raise TableError(f"{origin} is not in UTF-8, UTF-16 or Windows-1252; save the file as CSV UTF-8 or xlsx")
    return text, ["read as Windows-1252; if letters look wrong, save the file as CSV UTF-8"] * (encoding == "cp1252")


def _sample(lines: list[str]) -> list[str]:
    """Return the starts of the first lines. Comments are left out, since they are written as prose."""
    plain = (line for line in lines if line.strip() and not is_comment(line))
    chosen = list(islice(plain, _SAMPLE_ROWS)) or list(islice(filter(str.strip, lines), _SAMPLE_ROWS))
    return [line[:_SAMPLE_LETTERS] for line in chosen]


def _by_spaces(sample: list[str], may_be_list: bool) -> Callable[[str], list[str]] | None:
    """Return how to cut a line, if spaces separate the columns. Where the gaps are wide, a cell may hold a space."""
    tables = {cut: _commonest_width(list(map(cut, sample))) for cut in (_at_wide_gaps, _at_spaces)}
    for cut, rows in sorted(tables.items(), key=lambda each: -len(each[1])):
        cells = [text for row in rows for text in row]
        if 2 * len(rows) <= len(sample) or len(rows[0]) < 2:
            continue
        if any(_ANY_SEPARATOR.search(text) and not (is_number(text) and text[-1].isdigit()) for text in cells):
            return None
        numeric = sum(2 * sum(map(is_number, column)) > len(column) for column in zip(*(rows[1:] or rows)))
        # In a row such as `1.5 2.5  -3.5`, a wide gap only makes room for a sign.
        joins_numbers = any(" " in text and all(map(is_number, text.split())) for text in cells)
        if numeric > (may_be_list and cut is _at_spaces) and not joins_numbers:
            return cut
    return None


def _commonest_width(rows: list[list[str]]) -> list[list[str]]:
    counts = Counter(map(len, rows))
    width = max(counts, key=lambda each: (counts[each], each), default=0)
    return [row for row in rows if len(row) == width]


def _at_wide_gaps(line: str) -> list[str]:
    return [text.strip('"') for text in _WIDE_GAP.split(line.strip())]


def _at_spaces(line: str) -> list[str]:
    return next(csv.reader([line.strip()], delimiter=" ", skipinitialspace=True))


def _aligned(lines: list[str], cut: Callable[[str], list[str]], origin: str, notes: list[str]) -> Grid:
    """Read columns that spaces separate. A comment stays one cell, unless it names the columns of the data under it."""
    texts = {number: line.strip() for number, line in enumerate(lines, 1) if line.strip()}
    rows = [[text] if is_comment(text) or _HEADER_MARK.match(text) else cut(text) for text in texts.values()]
    first = next((index for index, row in enumerate(rows) if len(row) > 1), 0)
    if first and any(map(is_number, rows[first])):
        header = _HEADER_MARK.sub("", rows[first - 1][0], 1)
        fitting = (names for each in (cut, _at_spaces) if len(names := each(header)) == len(rows[first]))
        rows[first - 1] = next(fitting, rows[first - 1])
    return Grid(origin, list(map(tuple, rows)), list(texts), " ", notes)


def _separator(sample: list[str]) -> str:
    if len(sample) > 1 and not _ANY_SEPARATOR.search(sample[0]) and all(map(is_number, sample[1:])):
        return "\t"  # There is one column, and the commas belong to its numbers.
    scores = {separator: _fit(sample, separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best][1] else ","


def _fit(sample: list[str], separator: str) -> tuple[bool, float]:
    """Score a separator: does it cut all lines alike, and how many does it cut into cells that need no more cuts?"""
    if not any(separator in line for line in sample):
        return False, 0.0
    try:
        rows = list(csv.reader(sample, delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return False, 0.0
    cut = [[cell.strip() for cell in row[:20]] for row in rows if len(row) > 1]
    finished = [sum(not _ANY_SEPARATOR.search(cell) or is_number(cell) for cell in row) / len(row) for row in cut]
    return len(cut) == len(rows) and len(set(map(len, rows))) == 1, sum(0.1 + share**2 for share in finished)


def _split(lines: list[str], separator: str, origin: str) -> tuple[list[tuple[str, ...]], list[int]]:
    # The last line is swallowed only by a quote that is never closed.
    reader = csv.reader((line + "\n" for line in [*lines, ""]), delimiter=separator, skipinitialspace=separator != " ")
    rows, numbers, spans = [], [], []
    done = 0
    try:
        for row in reader:
            if any(cells := tuple(map(str.strip, row))):
                rows.append(cells)
                numbers.append(done + 1)
            if reader.line_num > done + 1:
                spans.append(range(done, reader.line_num))
            done = reader.line_num
    except csv.Error:
        raise _open_quote(origin, done + 1) from None
    if spans:
        widths = Counter(lines[number - 1].count(separator) for number in numbers)
        usual = widths.most_common(1)[0][0] if widths else 0
        for span in spans:
            whole_rows = [line for line in lines[span.start : span.stop] if line.count(separator) == usual]
            if span.stop > len(lines) or len(whole_rows) > max(1, len(span) // 2):
                raise _open_quote(origin, span.start + 1)
    return rows, numbers


def _open_quote(origin: str, line: int) -> TableError:
    problem = 'a cell opens a quote (") that its row does not close, so it would swallow the rows below'
    return TableError.at(origin, line, f"{problem}; close the quote or take it out")
