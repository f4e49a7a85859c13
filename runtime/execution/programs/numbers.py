"""Recognises numbers in a program's output, and the spellings that could be misread."""

from __future__ import annotations

import re
from typing import NamedTuple

from sopt.compiler.simulator import RunFailed
from sopt.runtime.execution.errors import one_line
from sopt.runtime.execution.programs.units import unit_in

NUMBER = r"[+-]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[ed][+-]?[0-9]++)?|inf(?:inity)?|nan)"
TIMES_TEN = r" ?[x×*·] ?10(?:\^|\*\*|[⁻⁰¹²³⁴-⁹])"

# Fortran leaves out the E of an exponent that has three digits.
_FORTRAN_EXTREME = r"([+-]?[0-9]?\.[0-9]{3,})([+-][1-3][0-9][0-9])"
_SPACES = " \N{NO-BREAK SPACE}\N{THIN SPACE}\N{NARROW NO-BREAK SPACE}"
_I = "(?:%?im?|(?-i:j))"
_DECIMAL = r"[0-9]*\.?[0-9]+\.?"
# A person reads each of these as one number. They are no plain numbers, and a pattern easily takes only a part.
# The grouped spellings come last, since they also fit the start of `1.500 E-03`.
WRITTEN_NUMBER = rf"""(?x: (?:
      [0-9]?\.[0-9]{{3,}} [+-][1-3][0-9]{{2}}                    # 0.125-100
    | {_DECIMAL} [ ][eEdD][+-][0-9]+                             # 1.5 E-03
    | {_DECIMAL} {TIMES_TEN.replace(" ", "[ ]")} [+-]?[0-9]*     # 1.5 x 10^3
    | {_DECIMAL} (?:[kuµμnpMG]|(?i:meg)) (?![\w/])               # 4.7k
    | [0-9]+ , [0-9]+                                            # 2,4
    | [0-9]{{1,2}} (?:,[0-9]{{2}})+ ,[0-9]{{3}} (?:\.[0-9]+)?    # 12,34,567
    | [0-9]{{1,3}} (?P<mark>[,.'’_{_SPACES}]) [0-9]{{3}} (?:(?P=mark)[0-9]{{3}})*
      (?:(?!(?P=mark))[.,][0-9]+)?                               # 1,900.5 or 1 900,5
) (?![.,]?[0-9]) )"""
_IMAGINARY = re.compile(  # + 2.1i, - 2.1*im, + j2.1, or the letter alone
    rf"(?i)(?: *[+-] *(?:({NUMBER})[ *]?{_I}|{_I}[ *]?({NUMBER})|{_I})|\*?{_I})(?!\w)"
)
PRINT_PLAINLY = "make the program print plain numbers, such as 2400.5 or 2.4e3"
_REACH = 40  # No number is written with more characters than this.


class Value(NamedTuple):
    number: float
    unit: str = ""


def value_of(word: str, rest: str = "", may_go_on: bool = True) -> Value:
    """Read a word as a number. The `rest` of its line may hold its unit or, if it `may_go_on`, an imaginary part."""
    number = parse_number(word)
    if number is None:
        advice = f"; {PRINT_PLAINLY}" if re.fullmatch(rf"[+-]?{WRITTEN_NUMBER}", word.strip()) else ""
        raise RunFailed(f"is not a number: '{one_line(word, 60)}'{advice}")
    if may_go_on and (part := _IMAGINARY.match(rest)) and parse_number(part[1] or part[2] or "1") != 0:
        raise RunFailed(f"is a complex number: '{one_line(word + part[0], 60)}'")
    return Value(number, unit_in(rest))


def parse_number(word: str) -> float | None:
    word = word.strip().lower()
    if re.fullmatch(NUMBER, word):
        return float(word.replace("d", "e"))
    if extreme := re.fullmatch(_FORTRAN_EXTREME, word):
        return float("e".join(extreme.groups()))
    return {"true": 1.0, "false": 0.0}.get(word)


def number_that_goes_on(text: str, start: int, end: int) -> str | None:
    """If a written number begins at `start` and goes on past `end`, return it."""
    number = re.compile(rf"\s*([+-]?{WRITTEN_NUMBER})").match(text, start)
    return number[1] if number and number.end() > end else None


def number_that_began_before(text: str, start: int) -> str | None:
    """If a written number begins before `start` and covers it, return it."""
    numbers = re.compile(rf"(?<![\w.])(?<![0-9],){WRITTEN_NUMBER}").finditer(
        text, max(0, start - _REACH), start + _REACH
    )
    return next((number[0] for number in numbers if number.start() < start < number.end()), None)
