"""Fills in the `{{...}}` placeholders of a command's words and of templates."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sopt.common.decoding import encoding_of
from sopt.common.errors import Error
from sopt.common.suggestions import choices
from sopt.compiler.simulator import Row, RunFailed

_QUOTED = r"""(?:"[^"\n]*"|'[^'\n]*')"""
# The innermost pair of braces counts, so `{{{r}}}` and `{"r": {{r}}}` keep their outer ones.
_PLACEHOLDER = rf"\{{\{{((?:{_QUOTED}|[^{{}}\n])*+)\}}\}}"
_NAME = r"[^\W\d]\w*"
_STEP = rf"\s*(?:\.\s*({_QUOTED}|\w+)|\[((?:{_QUOTED}|[^\]])*+)\])"
_REFERENCE = rf"\s*(?P<name>{_NAME})(?P<steps>(?:{_STEP})*)\s*(?::(?P<format>.*))?"


def split_words(command: str) -> list[str]:
    """Split at white space outside quotes and placeholders, and remove the quotes. A backslash escapes nothing."""
    words: list[str] = []
    between, quote = True, ""
    for match in re.finditer(rf"{_PLACEHOLDER}|.", command, re.DOTALL):
        piece = match[0]
        if piece.isspace() and not quote:
            between = True
            continue
        if between:
            words.append("")
            between = False
        if piece == quote:
            quote = ""
        elif piece in ("'", '"') and not quote:
            quote = piece
        else:
            words[-1] += piece
    if quote:
        raise Error(f"the command has a {quote} that is never closed: {command}")
    if not words:
        raise Error("the command is empty")
    return words


def to_json(value: object) -> str:
    return json.dumps(value, default=lambda other: other.item() if hasattr(other, "item") else str(other))


class _EmptyCell(RunFailed):
    """Raised when the placeholder is right, but this row has no value for it."""


@dataclass(frozen=True)
class Placeholder:
    source: str
    where: str
    name: str
    keys: tuple[str, ...]
    format: str

    def fill(self, arguments: Mapping[str, Any]) -> str:
        if self.name not in arguments:
            stochastic = "only a simulator with the line 'stochastic' has a seed"
            hint = stochastic if self.name == "seed" else choices(self.name, arguments)
            raise self._fault(f"is an unknown placeholder: '{self.name}' is no input of the simulator; {hint}")
        owner, value = arguments, arguments[self.name]
        for key in self.keys:
            # A row that is off is `None`, and its cells are 0.
            is_off = value is None and not isinstance(owner, Row)
            owner, value = value, 0 if is_off else self._select(value, key)
        if isinstance(value, Row):
            value = value.key
        if value is None and not isinstance(owner, Row):
            return ""  # a label or a row that is off
        if value is None:
            raise _EmptyCell(f"{self.where}: {self.source} is an empty cell")
        if isinstance(value, Mapping):
            value = to_json(value)
        elif isinstance(value, bool) and not self.format.endswith(tuple("deEfFgG")):
            value = "true" if value else "false"
        elif isinstance(value, float) and value.is_integer() and self.format.endswith("d"):
            value = int(value)
        try:
            return format(value, self.format)
        except (TypeError, ValueError, OverflowError) as error:
            raise self._fault(f"has a format that does not suit {value!r}: {error}") from None

    def _select(self, value: object, key: str) -> Any:
        if not isinstance(value, Mapping):
            raise self._fault(f"is an unknown placeholder: {value!r} is a single value, with no '{key}'")
        found = keys_spelt(key, value)
        if not found and isinstance(value, Row):
            found = [each for each in value if each.strip().casefold() == key.strip().casefold()]
        if len(found) != 1:
            raise self._fault(f"is an unknown placeholder: there is no '{key}'; {choices(key, map(str, value))}")
        return value[found[0]]

    def _fault(self, reason: str) -> RunFailed:
        return RunFailed(f"{self.where}: {self.source} {reason}")


class Text:
    """Text that is parsed once and filled in for every run. `where` names it in errors."""

    def __init__(self, text: str, where: str, numbered: bool = False) -> None:
        self._parts: list[str | Placeholder] = []
        line = 1
        for position, piece in enumerate(re.split(_PLACEHOLDER, text)):
            if position % 2:
                self._parts.append(_parse(piece, f"{where}:{line}" if numbered else where))
                continue
            if unclosed := re.search(rf"\{{\{{ *{_NAME}[^{{}},\n]*(?:\}}(?! *[,}}])|$)", piece, re.MULTILINE):
                line += piece.count("\n", 0, unclosed.start())
                place = f"{where}:{line}" if numbered else where
                raise Error(f"{place}: the placeholder {unclosed[0][:40].strip()} is not closed by }}}}")
            self._parts.append(piece)
            line += piece.count("\n")

    @property
    def placeholders(self) -> list[Placeholder]:
        return [part for part in self._parts if isinstance(part, Placeholder)]

    @property
    def constant(self) -> bool:
        return not self.placeholders

    def fill(self, arguments: Mapping[str, Any]) -> str:
        return "".join(part if isinstance(part, str) else part.fill(arguments) for part in self._parts)

    def faults(self, example: Mapping[str, Any]) -> list[str]:
        """Return a message for each placeholder that these arguments cannot fill."""
        faults = []
        for placeholder in self.placeholders:
            try:
                placeholder.fill(example)
            except _EmptyCell:
                continue
            except RunFailed as fault:
                faults.append(str(fault))
        return faults


class Template(Text):
    """A template file. Outside the placeholders, its filled-in copy has the same bytes as the original."""

    def __init__(self, data: bytes, name: str) -> None:
        self._name = name
        self._encoding = encoding_of(data) or "latin-1"  # Any bytes survive that one.
        super().__init__(data.decode(self._encoding), name, numbered=True)

    def render(self, arguments: Mapping[str, Any]) -> bytes:
        try:
            return self.fill(arguments).encode(self._encoding)
        except UnicodeEncodeError as error:
            letters = error.object[error.start : error.end]
            raise RunFailed(f"{self._name} is in {self._encoding}, which lacks '{letters}': save it as UTF-8") from None


def _parse(inside: str, where: str) -> str | Placeholder:
    source = "{{" + inside + "}}"
    if re.fullmatch(_QUOTED, inside.strip()):
        return _unquoted(inside)
    reference = re.fullmatch(_REFERENCE, inside)
    if not reference:
        raise Error(
            f"{where}: {source} is an unknown placeholder: write one like "
            '{{x}}, {{row.column}}, {{x[key]}} or {{x:.3f}}, or {{"{{"}} for the braces themselves'
        )
    keys = []
    for column, indices in re.findall(_STEP, reference["steps"]):
        keys += [column] if column else re.findall(rf"\s*{_QUOTED}\s*(?=,|$)|[^,]+", indices) or [""]
    format_ = (reference["format"] or "").rstrip()
    return Placeholder(source, where, reference["name"], tuple(map(_unquoted, keys)), format_)


def _unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1] if re.fullmatch(_QUOTED, text) else text


def keys_spelt(spelling: str, values: Mapping[Any, object]) -> list[Any]:
    return [spelling] if spelling in values else [key for key in values if _is_spelt(key, spelling)]


def _is_spelt(key: object, spelling: str) -> bool:
    """Whether the text of a placeholder means this key, as `2.0` means 2 and `true` means True."""
    try:
        return isinstance(key, int | float) and key == float(spelling)
    except ValueError:
        return str(key).lower() == spelling
