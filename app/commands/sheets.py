"""CSV that goes through a spreadsheet and comes back unchanged."""

from __future__ import annotations

import csv
import io
import re
import sys
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from sopt.dsl.errors import Error

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?"
_PLAIN_NUMBER = re.compile(r"0|-?(?:[1-9]\d{0,10}|(?:0|[1-9]\d{0,4})\.\d{0,4}[1-9])")
_REINTERPRETED = re.compile(
    rf"""[\s=+\-@'＝＋－＠].* | true | false |                        # a formula, a truth value, or nothing
       | (?=.*\d) (?: [\d\s.,:/%()$€£¥+-] | \de | {_MONTH} )+ (?:[ap]m?)?  # a number, a date or a time""",
    re.IGNORECASE | re.VERBOSE | re.DOTALL,
)
_LONGEST_NUMBER = 40


def cell_of(value: object) -> str:
    """Text that a spreadsheet would take for something else gets an apostrophe in front."""
    if not isinstance(value, str):
        return "" if value is None else str(value).lower()
    is_safe = _PLAIN_NUMBER.fullmatch(value) or not _REINTERPRETED.fullmatch(value[:_LONGEST_NUMBER])
    return value if is_safe else f"'{value}"


def spellings(values: Iterable[object]) -> dict[str, str]:
    """The labels among these values, by each text that a cell may hold for them: with the apostrophe, or without."""
    labels = [value for value in values if isinstance(value, str)]
    forms = (tidied, lambda label: f"'{label}", str, cell_of)  # where spellings clash, the later wins
    return {form(label).strip(): label for form in forms for label in labels}


def tidied(text: str) -> str:
    """Without what cannot be seen: the kind of a space, or how an accent is stored."""
    return unicodedata.normalize("NFC", " ".join(text.split()))


def write_csv(names: Sequence[str], rows: Iterable[Mapping[str, object]], out: Path | None) -> None:
    """To the file, or else to standard output."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(names)
    writer.writerows([cell_of(row.get(name)) for name in names] for row in rows)
    text = buffer.getvalue()
    try:
        if out:  # Without a byte-order mark, Excel garbles all that is not ASCII.
            out.write_text(text, "ascii" if text.isascii() else "utf-8-sig", "replace")
        else:
            sys.stdout.flush()
            sys.stdout.buffer.write(text.encode(errors="replace"))
            sys.stdout.buffer.flush()
    except OSError as error:
        advice = "; if it is open in another program, close it" if isinstance(error, PermissionError) else ""
        raise Error(f"cannot write {out or 'to standard output'}: {error.strerror}{advice}") from None


def check_csv_name(out: Path) -> None:
    if out.suffix.lower() in (".xlsx", ".xlsm", ".xls", ".ods"):
        raise Error(f"cannot write {out}: this command writes CSV, which Excel opens; name it {out.stem}.csv")
