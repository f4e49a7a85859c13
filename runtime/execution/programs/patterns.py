"""Finds the values that a response's `match` takes. A pattern may neither cut a number nor pass one over."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Iterator

from sopt.common.numerals import PRINTED
from sopt.compiler.simulator import RunFailed
from sopt.runtime.execution.errors import one_line
from sopt.runtime.execution.programs.numbers import (
    PRINT_PLAINLY,
    Value,
    number_that_began_before,
    number_that_goes_on,
    value_of,
)

_WILDCARD_THEN_GROUP = r"(?<!\\)\.[*+]\??\((?!\?[:=!<])"
_SYNTAX = r"\\.|\[\^?\]?(?:\\.|[^\]])*\]|\(\?[a-zA-Z-]*[:)]"  # an escape, a class of characters, or flags
_GROUP = re.compile(rf"{_SYNTAX}|(\((?!\?)|\(\?P<\w+>)")
_NOT_FINITE = r"(?<!\w)[+-]?(?:nan[qs]?(?:\(\w*\))?|inf(?:inity)?|1\.#\w+)(?!\w)"


def last_match(pattern: str, text: str) -> Value:
    matches = deque(re.finditer(pattern, text, re.MULTILINE), maxlen=1)
    matches.extend(_passed_over(pattern, text, matches[0].end() if matches else 0, len(text)))
    if not matches:
        raise RunFailed(f'is missing: nothing in the output matches "{pattern}"')
    return _value(matches[0], pattern)


def matches_in_order(pattern: str, text: str, count: int) -> list[Value]:
    """Return a value for each element of an indexed response."""
    matches = list(re.finditer(pattern, text, re.MULTILINE))
    gaps = zip([0, *(match.end() for match in matches)], [*(match.start() for match in matches), len(text)])
    matches += [match for start, end in gaps for match in _passed_over(pattern, text, start, end)]
    if len(matches) != count:
        raise RunFailed(f'needs a match for each of its {count} elements, but "{pattern}" has {len(matches)}')
    return [_value(match, pattern) for match in sorted(matches, key=lambda match: match.start())]


def _passed_over(pattern: str, text: str, start: int, end: int) -> Iterator[re.Match[str]]:
    """Find where the pattern would match if its group took any value, such as `nan`.

    Without words of its own a pattern may choose its lines by the form of their numbers, so then only `nan` and `inf`
    count.
    """
    has_words = re.search(r"[^\W\d]", re.sub(_SYNTAX, "", pattern).partition("(")[0])
    value = _NOT_FINITE + rf"|(?<![\w.]){PRINTED}(?![\w.])|\*{{3,}}(?! *[^\W\d]+ [^\W\d])" * bool(has_words)
    widened = _GROUP.sub(lambda found: f"{found[1]}(?i:{value})|" if found[1] else found[0], pattern)
    try:
        return re.compile(widened, re.MULTILINE).finditer(text, start, end)
    except re.error:  # A group inside a look-behind must keep its width.
        return iter(())


def _value(match: re.Match[str], pattern: str) -> Value:
    group = next((index for index, caught in enumerate(match.groups(), 1) if caught is not None), 0)
    text, word, (start, end) = match.string, match[group], match.span(group)
    half_read = f"is only half read: \"{pattern}\" takes '{word}' from"
    # Whether `2,400` is one number or two, only the pattern can tell, by what it puts beside its group.
    ends_with_group = end == match.end() and "(?=" not in pattern
    starts_with_group = (start == match.start() and "(?<=" not in pattern) or re.search(_WILDCARD_THEN_GROUP, pattern)
    value = value_of(word, text[end : end + 80], may_go_on=ends_with_group)
    if match.re.pattern != pattern and abs(value.number) < float("inf"):
        raise RunFailed(f"is in doubt: \"{pattern}\" passes over '{one_line(match[0], 60)}'. Use (\\S+) as its group.")
    if _cuts_plain_number(text, start, end):
        around = one_line(text[max(0, start - 10) : end + 10])
        raise RunFailed(f"{half_read} '{around}'. Make the group take the whole number, as (\\S+) does.")
    if ends_with_group and (number := number_that_goes_on(text, start, end)):
        advice = f"If '{word}' is the whole value, write the '{text[end]}' after the group in the pattern"
    elif starts_with_group and (number := number_that_began_before(text, start)):
        advice = f"If '{word}' is the whole value, write the '{text[start - 1]}' before the group in the pattern"
    else:
        return value
    raise RunFailed(f"{half_read} '{number}'. {advice}. If not, {PRINT_PLAINLY}.")


def _cuts_plain_number(text: str, start: int, end: int) -> bool:
    """Whether this stretch of the text leaves out a digit, the sign or the exponent of a number such as -1.5e-3."""
    before, word, after = text[max(0, start - 3) : start], text[start:end], text[end : end + 3]
    cut_before = word[:1].isdigit() and re.search(r"(?:[0-9]|(?<!\.)\.|[\s=:]-|[0-9.][eED][+-]?)\Z", before)
    cut_after = re.fullmatch(r"(?s).*[0-9.]", word) and re.match(r"\.?[0-9]|[eEdD][+-]?[0-9]|[eE][+-]?(?!\w)", after)
    return bool(cut_before or cut_after)
