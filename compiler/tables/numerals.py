"""Reads numbers as people write them, with either decimal mark, grouped thousands and currency signs."""

import re
from typing import Literal, NamedTuple

Mark = Literal[".", ","]

_CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₺₪₫฿¢]|EUR|USD|GBP|CHF|JPY|CNY|CAD|AUD|INR|SEK|NOK|DKK|PLN|kr\.?|zł|Kč)"
_WRITTEN_NUMBER = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<before>{_CURRENCY}?) ?(?P<inner_sign>[-+]?)"
    rf"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?[.,]?)(?P<exponent>(?:[eE][-+]?[0-9]+)?) ?(?P<after>{_CURRENCY}?)"
)
_AS_TEXT = re.compile(r"""'(.*)|="(.*)\"""")  # How spreadsheets keep a number as text.
_PLAIN_SIGNS = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-")
    | dict.fromkeys("\xa0\u2007\u2009\u202f", " ")
    | dict(zip("’０１２３４５６７８９．，＋－", "'0123456789.,+-"))
)
_IN_PYTHON = re.compile(r"[-+]?(?:{0}(?:\.(?:{0})?)?|\.{0})(?:[eE][-+]?{0})?".format("[0-9]+(?:_[0-9]+)*"))
_LONGEST = 400  # Longer than any float's digits.


def _digits(mark: str, groupers: str) -> re.Pattern[str]:
    thousands = rf"[1-9][0-9]{{0,2}}([{groupers}])[0-9]{{3}}(?:\1[0-9]{{3}})*"
    lakhs = r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if "," in groupers else ""
    return re.compile(rf"(?:[0-9]*|{thousands}{lakhs})(?:[{mark}][0-9]*)?")


_WITH_POINT = _digits(".", ",' ")
_WITH_COMMA = _digits(",", ".' ")
_POINT_TO_PLAIN = str.maketrans("", "", ",' ")
_COMMA_TO_PLAIN = str.maketrans(",", ".", ".' ")


class Numeral(NamedTuple):
    """A cell's number in Python's spelling, under each decimal mark that can read it."""

    with_point: str | None
    with_comma: str | None
    unit: str = ""  # a currency, or what a workbook's format shows

    def read(self, mark: Mark) -> str | None:
        return self.with_point if mark == "." else self.with_comma

    @property
    def proves(self) -> Mark | None:
        """The decimal mark, where only one can read this cell."""
        return "." if self.with_comma is None else "," if self.with_point is None else None


def written_numeral(text: str) -> Numeral | None:
    """Return the readings of a cell in a file, or `None` if it is no number."""
    if len(text) > _LONGEST:
        return None
    if text[:1] in "'=" and (wrapped := _AS_TEXT.fullmatch(text)):
        text = wrapped[1] or wrapped[2] or ""
    parts = _WRITTEN_NUMBER.fullmatch(text if text.isascii() else text.translate(_PLAIN_SIGNS))
    if not parts:
        return None
    sign, before, inner_sign, digits, exponent, after = parts.groups()
    if (sign and inner_sign) or (before and after):
        return None
    point, comma = _WITH_POINT.fullmatch(digits), _WITH_COMMA.fullmatch(digits)
    if exponent and point and comma:  # Nobody groups the thousands of a mantissa.
        point, comma = (None if point[1] else point), (None if comma[1] else comma)
    if not point and not comma:
        return None
    return Numeral(
        sign + inner_sign + digits.translate(_POINT_TO_PLAIN) + exponent if point else None,
        sign + inner_sign + digits.translate(_COMMA_TO_PLAIN) + exponent if comma else None,
        canonical_unit(before or after),
    )


def canonical_unit(unit: str) -> str:
    return {"EUR": "€", "USD": "$", "US$": "$", "GBP": "£"}.get(unit, unit)


def python_numeral(text: str) -> Numeral | None:
    """Return the one reading of a number that is written as in Python, or `None` if it is no such number."""
    plain = text.replace("\u2212", "-")
    return Numeral(plain, plain) if len(plain) <= _LONGEST and _IN_PYTHON.fullmatch(plain) else None


def is_number(text: str) -> bool:
    return written_numeral(text) is not None
