"""Recognises numbers in a program's output, and the spellings that could be misread."""

from __future__ import annotations

import re
from typing import NamedTuple

from sopt.common.numerals import MISREADABLE, PRINTED, printed_number
from sopt.compiler.simulator import RunFailed
from sopt.runtime.execution.errors import one_line
from sopt.runtime.execution.programs.units import unit_in

_I = "(?:%?im?|(?-i:j))"
_IMAGINARY = re.compile(  # + 2.1i, - 2.1*im, + j2.1, or the letter alone
    rf"(?i)(?: *[+-] *(?:({PRINTED})[ *]?{_I}|{_I}[ *]?({PRINTED})|{_I})|\*?{_I})(?!\w)"
)
_REST_OF_A_DURATION = re.compile(  # h 30 min, or days, 2:03:04
    r"(?i) *(?:d|days?|h|hrs?|hours?|mins?|minutes?),? *"
    r"(?:[0-9.]+ *(?:h|hr|hour|min|minute|s|sec|second)s?\b|[0-9]+:[0-9]{2})"
)
PRINT_PLAINLY = "make the program print plain numbers, such as 2400.5 or 2.4e3"
_REACH = 40  # No number is written with more characters than this.


class Value(NamedTuple):
    number: float
    unit: str = ""


def value_of(word: str, rest: str = "", may_go_on: bool = True) -> Value:
    """Read a word as a number. The `rest` of its line may hold its unit or, if it `may_go_on`, more of it."""
    number = printed_number(word)
    if number is None:
        advice = f"; {PRINT_PLAINLY}" if re.fullmatch(rf"[+-]?{MISREADABLE}", word.strip()) else ""
        raise RunFailed(f"is not a number: '{one_line(word, 60)}'{advice}")
    if may_go_on and (part := _IMAGINARY.match(rest)) and printed_number(part[1] or part[2] or "1") != 0:
        raise RunFailed(f"is a complex number: '{one_line(word + part[0], 60)}'")
    if may_go_on and (part := _REST_OF_A_DURATION.match(rest)):
        raise RunFailed(f"is a duration in several units: '{one_line(word + part[0], 60)}'; {PRINT_PLAINLY}")
    return Value(number, unit_in(rest))


def number_that_goes_on(text: str, start: int, end: int) -> str | None:
    """If a written number begins at `start` and goes on past `end`, return it."""
    number = re.compile(rf"\s*([+-]?{MISREADABLE})").match(text, start)
    return number[1] if number and number.end() > end else None


def number_that_began_before(text: str, start: int) -> str | None:
    """If a written number begins before `start` and covers it, return it."""
    numbers = re.compile(rf"(?<![\w.])(?<![0-9],){MISREADABLE}").finditer(text, max(0, start - _REACH), start + _REACH)
    return next((number[0] for number in numbers if number.start() < start < number.end()), None)
