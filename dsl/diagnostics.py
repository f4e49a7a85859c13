"""Faults in a model: where they are, and how they are shown."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple
from unicodedata import combining, east_asian_width

from sopt.common.errors import Error

_MAX_REPORTED = 50
_WIDEST_EXCERPT = 160
_LONGEST_MESSAGE = 1000


class Span(NamedTuple):
    """A stretch of the model's text, by offsets."""

    start: int
    end: int


@dataclass(frozen=True)
class Diagnostic:
    """One mistake in a model, with its place and an excerpt that underlines it."""

    file: str
    line: int
    column: int
    message: str
    hint: str = ""
    excerpt: str = ""

    def __str__(self) -> str:
        head = f"{self.file}:{self.line}:{self.column}: error: {self.message}"
        return "\n".join(filter(None, [head, self.excerpt, self.hint and f"  {self.hint}"]))


class ModelError(Error):
    """Raised when a model has mistakes. `str(error)` shows each of them with its line of the model.

    Attributes:
        diagnostics: The mistakes. Each has a `file`, a `line` and a `column` (both count from 1), a `message`,
            and a `hint` that may be empty.
    """

    def __init__(self, diagnostics: list[Diagnostic]) -> None:
        super().__init__(diagnostics)
        self.diagnostics = diagnostics

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.diagnostics))


class Fault(Exception):
    """One fault, on its way to the `Source` that collects it. It takes the smallest span that it passes through."""

    def __init__(self, message: str, span: Span | None = None, hint: str = "") -> None:
        super().__init__(message)
        self.message, self.span, self.hint = message, span, hint


class LimitFault(Fault):
    """The model is too large to go on with."""


class AlreadyReported(Exception):
    """Abandons a statement that uses a faulty one, so that one mistake gives one error."""


class Source:
    """A model's text, and the faults found in it so far."""

    def __init__(self, text: str, name: str) -> None:
        self.text, self.name = text, name
        self._faults: dict[Span, Fault] = {}

    @property
    def has_faults(self) -> bool:
        return bool(self._faults)

    def quote(self, span: Span) -> str:
        return " ".join(self.text[span.start : span.end].split())

    def line_of(self, offset: int) -> int:
        return self.text.count("\n", 0, offset) + 1

    def report(self, fault: Fault, span: Span | None = None) -> None:
        self._faults.setdefault(fault.span or span or Span(0, 0), fault)
        if isinstance(fault, LimitFault) or len(self._faults) >= _MAX_REPORTED:
            self.raise_any()

    @contextmanager
    def collecting(self, span: Span) -> Iterator[None]:
        """Note a fault in the block, at `span` unless it knows better, and go on after the block."""
        try:
            yield
        except Fault as fault:
            self.report(fault, span)
        except AlreadyReported:
            pass

    def raise_any(self) -> None:
        if self._faults:
            raise ModelError([self._locate(span, self._faults[span]) for span in sorted(self._faults)]) from None

    def _locate(self, span: Span, fault: Fault) -> Diagnostic:
        line_start = self.text.rfind("\n", 0, span.start) + 1
        first = max(line_start, span.start - _WIDEST_EXCERPT * 3 // 4)
        shown = _blanked(self.text[first : first + _WIDEST_EXCERPT].partition("\n")[0])
        line, indent = self.line_of(span.start), span.start - first
        underline = " " * _width(shown[:indent]) + "^" * max(1, _width(shown[indent : span.end - first]))
        excerpt = f"  {line} | {shown}\n  {' ' * len(str(line))} | {underline}"
        column = span.start - line_start + 1
        return Diagnostic(self.name, line, column, _shown(fault.message), _shown(fault.hint), excerpt)


def _blanked(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _shown(text: str) -> str:
    """Make a message safe to print. It quotes the user's text, which may be long or hold control characters."""
    return _blanked(text[:_LONGEST_MESSAGE]) + ("..." if len(text) > _LONGEST_MESSAGE else "")


def _width(text: str) -> int:
    """Return the width of a text in a terminal's columns."""
    return sum(0 if combining(character) else 2 if east_asian_width(character) in "WF" else 1 for character in text)
