"""The one grammar of numbers. All that read a number share its parts, and differ only in what they add.

- `parse_number` reads what is typed as in Python: in a model, in its tables, and on the command line.
- `written_numeral` reads a cell of a file, with either decimal mark, grouped thousands and a currency.
- `printed_number` reads a program's output, with Fortran's exponents, and `inf` and `nan`.
"""

import re
from typing import Literal, NamedTuple

Mark = Literal[".", ","]

_SPACES = " \xa0\u2007\u2009\u202f"
_LAKHS = r"[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"
_LONGEST = 400  # Longer than any float's digits.


def _exponent(digits: str = "[0-9]++", letters: str = "eE") -> str:
    return rf"(?:[{letters}][-+]?{digits})?"


def _decimal(digits: str = "[0-9]++") -> str:
    return rf"(?:{digits}(?:\.(?:{digits})?)?|\.{digits})"


def _thousands(marks: str, first: str = "[1-9]") -> str:
    return rf"{first}[0-9]{{0,2}}(?P<mark>[{marks}])[0-9]{{3}}(?:(?P=mark)[0-9]{{3}})*"


_DIGITS = r"\d++(?:_\d++)*+"
_TYPED = re.compile(rf"[-+]?{_decimal(_DIGITS)}{_exponent(_DIGITS)}")
# In a model a point needs digits on both sides, so that `1..5` is a range.
LITERAL = rf"0[xXoObB]\w+|{_DIGITS}(?:\.{_DIGITS})?{_exponent(_DIGITS)}"

_CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₺₪₫฿¢]|EUR|USD|GBP|CHF|JPY|CNY|CAD|AUD|INR|SEK|NOK|DKK|PLN|kr\.?|zł|Kč)"
_CELL = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<before>{_CURRENCY}?) ?(?P<inner_sign>[-+]?)"
    rf"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?[.,]?)(?P<exponent>{_exponent()}) ?(?P<after>{_CURRENCY}?)"
)
_AS_TEXT = re.compile(r"""'(.*)|="(.*)\"""")  # How spreadsheets keep a number as text.
_PLAIN_SIGNS = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-")
    | dict.fromkeys(_SPACES, " ")
    | dict(zip("’０１２３４５６７８９．，＋－", "'0123456789.,+-"))
)
_WITH_POINT = re.compile(r"(?:[0-9]*|{}|{})(?:\.[0-9]*)?".format(_thousands(",' "), _LAKHS))
_WITH_COMMA = re.compile(r"(?:[0-9]*|{})(?:,[0-9]*)?".format(_thousands(".' ")))
_POINT_TO_PLAIN = str.maketrans("", "", ",' ")
_COMMA_TO_PLAIN = str.maketrans(",", ".", ".' ")


PRINTED = rf"[+-]?(?:{_decimal()}{_exponent(letters='ed')}|inf(?:inity)?|nan)"
TIMES_TEN = r" ?[x×*·] ?10(?:\^|\*\*|[⁻⁰¹²³⁴-⁹])"
_FORTRAN_EXTREME = r"[0-9]?\.[0-9]{3,}[+-][1-3][0-9]{2}"  # Fortran leaves out the E of an exponent of three digits.
# A person reads each of these as one number. They are no plain numbers, and a pattern easily takes only a part.
# The grouped spellings come last, since they also fit the start of `1.500 E-03`.
MISREADABLE = rf"""(?x: (?:
      {_FORTRAN_EXTREME}                                           # 0.125-100
    | {_decimal()} [ ][eEdD][+-][0-9]+                             # 1.5 E-03
    | {_decimal()} {TIMES_TEN.replace(" ", "[ ]")} [+-]?[0-9]*     # 1.5 x 10^3
    | {_decimal()} (?:[kuµμnpMG]|(?i:meg)) (?![\w/])               # 4.7k
    | [0-9]+ , [0-9]+                                              # 2,4
    | {_LAKHS} (?:\.[0-9]+)?                                       # 12,34,567
    | {_thousands(",.'’_" + _SPACES, first="[0-9]")}
      (?:(?!(?P=mark))[.,][0-9]+)?                                 # 1,900.5 or 1 900,5
) (?![.,]?[0-9]) )"""


def parse_number(text: str) -> int | float | None:
    """Return the number that is typed as in Python, or `None` if it is none. A huge one is infinite."""
    plain = text.strip().replace("\u2212", "-")
    if not _TYPED.fullmatch(plain):
        return None
    return int(plain) if len(plain) <= _LONGEST and not re.search("[.eE]", plain) else float(plain)


def printed_number(word: str) -> float | None:
    """Return the number that a program has printed, or `None` if it is none."""
    word = word.strip().lower()
    if re.fullmatch(PRINTED, word):
        return float(word.replace("d", "e"))
    if re.fullmatch(f"[+-]?{_FORTRAN_EXTREME}", word):
        return float(f"{word[:-4]}e{word[-4:]}")
    return {"true": 1.0, "false": 0.0}.get(word)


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
    parts = _CELL.fullmatch(text if text.isascii() else text.translate(_PLAIN_SIGNS))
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


def is_number(text: str) -> bool:
    return written_numeral(text) is not None
