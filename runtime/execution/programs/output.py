"""Finds the responses in what a program wrote. A value that is in doubt fails the run, and is never guessed."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import groupby
from typing import Any

from sopt.common.numerals import MISREADABLE, PRINTED, TIMES_TEN
from sopt.compiler.simulator import Output, RunFailed, Simulator
from sopt.runtime.execution.programs.numbers import Value, value_of
from sopt.runtime.execution.programs.patterns import last_match, matches_in_order
from sopt.runtime.execution.programs.units import is_same_unit, unit_in
from sopt.runtime.execution.readings import interpret
from sopt.runtime.observations.trial import Reading

_BLANK = r"[^\S\n]*+"
_NAME = re.compile(rf"{_BLANK}([\w.]++){_BLANK}((?:\[[^\n]*?\])*?){_BLANK}[=:]{_BLANK}")
_END_OF_PAIR = re.compile(rf"(?i:{PRINTED})(?:[,;]|[^\S\n])")
_COLOUR = r"\x1b\[[0-9;?]*[A-Za-z]"


def read_output(simulator: Simulator, text: str) -> Reading:
    output = _Output(simulator, re.sub(_COLOUR, "", text).replace("\N{MINUS SIGN}", "-").replace("\0", " "))
    faults: list[str] = []
    for name, elements in groupby(sorted(simulator.outputs, key=output.place_of), lambda each: each.name):
        faults += output.read(name, list(elements))
    reading = interpret(simulator, output.values)
    if faults and reading.outcome != "infeasible":
        return Reading("failed", message=faults[0])
    return replace(reading, units=output.units) if reading.outcome == "ok" else reading


class _Output:
    """Collects the responses' values and units. It goes through the lines once, however many responses there are."""

    def __init__(self, simulator: Simulator, text: str) -> None:
        self._outputs, self._text = simulator.outputs, text
        self._names = list(dict.fromkeys(each.name for each in simulator.outputs))
        plain = [each for each in simulator.outputs if each.match is None]
        self._json = _json_object(text, plain) if plain else None
        self.values: dict[str, Any] = dict(self._json or {})
        self.units: dict[str, str] = {}
        self._unread = _assignments_from_the_end(text)
        self._last: dict[str, int] = {}  # where the value of each label's last assignment begins
        self._last_in_any_case: dict[str, int] = {}

    def place_of(self, output: Output) -> int:
        return self._names.index(output.name)

    def read(self, name: str, elements: list[Output]) -> Iterator[str]:
        """Read one response, and yield its faults."""
        first, text = elements[0], self._text
        try:
            if first.match is not None:
                self.values.pop(name, None)
                found = (
                    matches_in_order(first.match, text, len(elements)) if first.key else [last_match(first.match, text)]
                )
                for element, value in zip(elements, found):
                    self._keep(element, value)
            if first.match is not None or self._json is not None:
                return
            if first.key and (array := self._array(name)) is not None:
                self.values[name] = array
                return
        except RunFailed as fault:
            yield f"response '{name}' {fault}"
            return
        for element in elements:
            try:
                self._keep(element, self._assigned(element))
            except RunFailed as fault:
                yield f"response '{element.label}' {fault}"

    def _keep(self, output: Output, value: Value) -> None:
        self.values[output.label] = value.number
        if value.unit and not is_same_unit(known := self.units.setdefault(output.name, value.unit), value.unit):
            raise RunFailed(f"comes in two units, {known} and {value.unit}: make the program print only one")

    def _position(self, *labels: str) -> tuple[str, int] | None:
        """Return the last assignment to any of these labels. A label with only `[` stands for all its elements."""
        while not (found := [label for label in labels if label in self._last]):
            if (assignment := next(self._unread, None)) is None:
                return None
            label, position = assignment
            self._last.setdefault(label, position)
            self._last.setdefault("".join(label.partition("[")[:2]), position)
            self._last_in_any_case.setdefault(label.lower(), position)
        return max(((label, self._last[label]) for label in found), key=lambda pair: pair[1])

    def _array(self, name: str) -> list[Any] | None:
        """Return the array of the last `name = [...]`, or the whole output if it is an array and the only name."""
        last, text = self._position(name, f"{name}["), self._text
        is_alone = last is None and self._names == [name] and text.lstrip().startswith("[")
        try:
            if last and last[0] == name and text.startswith("[", last[1]):
                array, end = json.JSONDecoder().raw_decode(text, last[1])
                self.units |= {name: unit} if (unit := unit_in(text[end : end + 80])) else {}
                return list(array)
            return list(json.loads(text)) if is_alone else None
        except (ValueError, RecursionError):
            if is_alone:
                return None
            raise RunFailed(f"is in a list that is no JSON array: write it as {name} = [1.5, 2.0]") from None

    def _assigned(self, output: Output) -> Value:
        """Return the value of the last `name = value`. Without one, ignore case, which SPICE and Fortran change."""
        text, label = self._text, _plain_label(output.label)
        position = last[1] if (last := self._position(label)) else None
        if position is None and self._spellings[label.lower()] == 1:
            position = self._last_in_any_case.get(label.lower())
        if position is not None:
            rest = text[position : position + 400].partition("\n")[0]
            return value_of(word := _first_word(rest), rest[len(word) :])
        if len(self._outputs) == 1 and (lone := _lone_number(text)):
            return value_of(lone)
        if output.name in self._json_keys:
            raise RunFailed("is in JSON that is malformed, cut short, or neither the whole output nor one line of it")
        raise RunFailed(f"is missing: the output has no line '{output.label} = NUMBER' and no JSON object with it")

    @cached_property
    def _spellings(self) -> Counter[str]:
        return Counter(_plain_label(each.label).lower() for each in self._outputs)

    @cached_property
    def _json_keys(self) -> set[str]:
        return set(re.findall(r'"(\w+)"\s*:', self._text))


def _assignments_from_the_end(text: str) -> Iterator[tuple[str, int]]:
    """Yield each label with where its value begins. It must start its line, or follow other pairs, as in `x=1 y=2`."""
    end = len(text)
    while end > 0:
        position = start = text.rfind("\n", 0, end) + 1
        pairs = []
        while name := _NAME.match(text, position, end):
            pairs.append((_plain_label(name[1] + name[2]), name.end()))
            if not (pair := _END_OF_PAIR.match(text, name.end(), end)):
                break
            position = pair.end()
        yield from reversed(pairs)
        end = start - 1


def _plain_label(label: str) -> str:
    """Write `w[1, a]` and `w[1]["a"]` as `w[1,a]`."""
    if "[" not in label:
        return label
    return re.sub(r"""["']?\s*([\[\],])\s*["']?""", r"\1", label).replace("][", ",")


def _json_object(text: str, outputs: list[Output]) -> dict[str, Any] | None:
    """Return the whole text as a JSON object, or else the last line that is an object and names a response."""
    names = {name for output in outputs for name in (output.name, output.label)}
    whole = text.strip()
    for candidate in (whole, *reversed(re.findall(rf'^{_BLANK}\{{{_BLANK}".*', text, re.MULTILINE))):
        try:
            parsed = json.loads(candidate)
        except (ValueError, RecursionError):
            if candidate is not whole and any(f'"{name}"' in candidate for name in names):
                return None  # The final result was cut short, and an earlier one must not stand in for it.
            continue
        if isinstance(parsed, dict) and (candidate is whole or not names.isdisjoint(parsed)):
            return parsed
    return None


def _lone_number(text: str) -> str | None:
    """Return the line that is only a number, unless there are several, or a later line such as `2,400` may be one."""
    line = rf"(?im)^{_BLANK}({PRINTED}|[0-9.+-]++[ed]?[0-9+-]*+|\*++|true|false){_BLANK}$"
    lone = [match for match in re.finditer(line, text) if match[1].strip(".+-")]
    if len(lone) != 1 or re.search(rf"(?m)^{_BLANK}[+-]?{MISREADABLE}{_BLANK}$", text[lone[0].end() :]):
        return None
    return lone[0][1]


def _first_word(rest: str) -> str:
    """Cut off a unit or a comment. `1,5`, `1 250`, `1.5 E-3` and `2 x 10^3` stay whole, and so are refused."""
    if scaled := re.match(rf"{PRINTED}{TIMES_TEN}\S*", rest):
        return scaled[0]
    return re.split(r"[,;](?![0-9])|\s(?![0-9]{3}(?![0-9])|[eEdD][+-][0-9])", rest, maxsplit=1)[0]
