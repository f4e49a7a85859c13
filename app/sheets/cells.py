"""Writes a value so that it survives a spreadsheet, and finds out what a typed cell means."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable
from datetime import datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import Literal

from sopt.common.numerals import written_numeral
from sopt.common.suggestions import suggest
from sopt.compiler.domains import Choices, Domain
from sopt.compiler.graph.nodes import Scalar
from sopt.compiler.tables.names import fold

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?"
_PLAIN_NUMBER = re.compile(r"0|-?(?:[1-9]\d{0,10}|(?:0|[1-9]\d{0,4})\.\d{0,4}[1-9])")
_REINTERPRETED = re.compile(
    rf"""[\s=+\-@'＝＋－＠].* | true | false |                        # a formula, a truth value, or nothing
       | (?=.*\d) (?: [\d\s.,:/%()$€£¥+-] | \de | {_MONTH} )+ (?:[ap]m?)?  # a number, a date or a time""",
    re.IGNORECASE | re.VERBOSE | re.DOTALL,
)
# A spreadsheet that splits lines at another separator than ours ignores our quotes, and begins a cell here.
_BEFORE_A_FORMULA = r"""(?<=[;\t\r\n]){}(?=[ "]*[=+\-@'＝＋－＠])"""
_DATE = re.compile(r"(\d{1,4})[-./ ]+(\d\d?)[-./, ]+(\d{1,4})(?:[ t,]+(\d\d?):(\d\d)[\d:.]* ?([ap]m)?)?")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_DAY_ZERO = datetime(1899, 12, 30)
_INFEASIBLE = ("infeasible", "inf", "+inf", "-inf", "infinity", "-infinity", "∞")
_LONGEST_NUMBER = 40
_FLOAT32_ROUNDING = 2.0**-23


def cell_of(value: object) -> str:
    """Return a value as a cell. Text that a spreadsheet would take for something else gets an apostrophe in front."""
    if isinstance(value, float) and 1e-20 < abs(value) < 1e-4:  # Excel would keep an exponent, and only three digits.
        return f"{Decimal(str(value)):f}"
    if not isinstance(value, str):
        return "" if value is None else str(value).lower()
    is_safe = _PLAIN_NUMBER.fullmatch(value) or not _REINTERPRETED.fullmatch(value[:_LONGEST_NUMBER])
    return "'" * (not is_safe) + re.sub(_BEFORE_A_FORMULA.format(""), "'", value)


def text_in(cell: str) -> str:
    """Return a text without the apostrophes that `cell_of` has put into it."""
    return re.sub(_BEFORE_A_FORMULA.format("'"), "", cell.removeprefix("'"))


def outcome_in(cells: Iterable[str]) -> Literal["ok", "failed", "infeasible"]:
    words = {cell.lower() for cell in cells}
    return "infeasible" if not words.isdisjoint(_INFEASIBLE) else "failed" if "failed" in words else "ok"


def numbers_in(cell: str) -> list[Decimal]:
    """Return the numbers that a cell could hold, with a decimal point or a decimal comma."""
    numeral = written_numeral(cell)
    return [Decimal(spelling) for spelling in (numeral.with_point, numeral.with_comma) if spelling] if numeral else []


def rounding_of(cell: str, number: float) -> float:
    """Return half a unit of a number's last digit, as the cell shows it. A whole number is exact."""
    digits = next((each for each in numbers_in(cell) if float(each) == number), Decimal(repr(number)))
    return 0.5 * 10.0 ** int(digits.as_tuple().exponent) if number % 1 else 0.0


@lru_cache(maxsize=4096)
def essence(cell: str) -> Hashable:
    """Return what stays of a note, a number or a date when a spreadsheet saves it in its own format."""
    if date := _date_in(cell):
        hour, minute = int(date[4] or 0), int(date[5] or 0)
        hour = hour % 12 + 12 * (date[6] == "pm") if date[6] else hour
        return *sorted(int(part) % 100 for part in date.groups()[:3]), hour, minute
    if numbers := numbers_in(cell):
        return numbers[0] if numbers[0] == numbers[0].to_integral_value() else f"{float(numbers[0]):.9g}"
    return _caseless(cell)


def are_other_dates(one: str, other: str) -> bool:
    """Whether two dates are written alike, and differ. Their `essence` does not know the day from the month."""
    if one == other or not _date_in(one):
        return False
    shapes = {re.sub(r"\d\d?", "0", each) for each in (one, other)}
    return len(shapes) == 1 and len({tuple(map(int, re.findall(r"\d+", each))) for each in (one, other)}) > 1


def _date_in(cell: str) -> re.Match[str] | None:
    if re.fullmatch(r"[345]\d{4}(?:[.,]\d+)?", cell):  # A date that has lost its format is a count of days.
        cell = str(_DAY_ZERO + timedelta(float(cell.replace(",", ".")), seconds=0.5))
    return _DATE.fullmatch(re.sub(_MONTH, lambda month: str(_MONTHS.index(month[0][:3]) + 1), cell.lower()))


class Spellings:
    """Finds a label by any text that a cell may hold for it."""

    def __init__(self, labels: Iterable[str]) -> None:
        self.labels = list(labels)
        forms = (_tidied, lambda label: f"'{label}", str, cell_of)  # Where spellings clash, the later one wins.
        self._exact = {form(label).strip(): label for form in forms for label in self.labels}
        counts = Counter(map(_caseless, self.labels))
        self._caseless = {_caseless(label): label for label in self.labels if counts[_caseless(label)] == 1}

    def find(self, text: str) -> str | None:
        """Return the label. Another case counts only if just one label fits."""
        return self._exact.get(text, self._exact.get(_tidied(text), self._caseless.get(_caseless(text))))


def labels_of(domain: Domain) -> list[str]:
    return [member for member in domain.members if isinstance(member, str)] if isinstance(domain, Choices) else []


def _tidied(text: str) -> str:
    """Remove the differences that cannot be seen: the kind of a space, or how an accent is stored."""
    return unicodedata.normalize("NFC", " ".join(text.split()))


def _caseless(text: str) -> str:
    return fold(text.removeprefix("'"))


def is_same_number(typed: float, exact: float) -> bool:
    """Whether two numbers differ by no more than the rounding of an instrument or a program that keeps float32."""
    return abs(typed - exact) <= _FLOAT32_ROUNDING * abs(exact)


def level_near(domain: Domain, value: Scalar) -> int | None:
    """Return the level that this value is, or that it differs from only by float32 rounding."""
    level = domain.level_of(value)
    if level is not None or isinstance(value, str | bool):
        return level
    if (place := domain.locate(value)) is None:
        return domain.level_of(float(f"{value:.7g}")) if isinstance(value, float) else None
    nearest = min(max(round(place), 0), domain.size - 1)
    exact = domain.value(nearest)
    # A whole number was not rounded, however large it is.
    return nearest if isinstance(value, float) and is_same_number(value, float(exact)) else None


def no_level(domain: Domain, text: str, way_out: str) -> str:
    """Say that a typed value is not a level. `way_out` is the advice to give if no label is spelt much like it."""
    what = "a number in its range" if domain.continuous else "one of its levels"
    return f"is not {what}, {domain.describe()}; {suggest(text, labels_of(domain)) or way_out}"
