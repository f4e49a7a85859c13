"""Splits a model into logical lines of tokens, and finds the blocks of tables and simulators."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from sopt.dsl import limits
from sopt.dsl.diagnostics import Fault, LimitFault, Source, Span

RESERVED = ("and", "or", "not", "if", "else", "for", "in", "implies", "true", "false", "bool")

_TOKEN = re.compile(
    r"""[^\S\n]*(?:\#[^\n]*)?(?:
      (?P<NAME>[^\W\d][\w\u0300-\u036f\u0900-\u0eff]*)
    | (?P<NUMBER>0[xXoObB]\w+|\d[\d_]*(?:\.\d[\d_]*)?(?:[eE][+-]?\d[\d_]*)?)
    | (?P<STRING>"[^"\n]*"|'[^'\n]*')
    | (?P<BREAK>\n|\Z)
    | (?P<SIGN>\*\*|//|\.\.|[<>=!]=|&&|\|\||=>|=<|<>|->|.)
    )""",
    re.VERBOSE,
)
_TABLE_ROW = re.compile(r"""(?:(?:^|,)[ \t]*(?:(?:"[^"\n]*")+|(?:'[^'\n]*')+)|[^,#}\n]+|,)*+""")
_NEW_STATEMENT = re.compile(
    r"[ \t]*(?:(?:param|set|table|var|let|simulator|minimize|maximize|subject|response)[ \t]+"
    rf"(?!(?:{'|'.join(RESERVED)}|step)\b)[^\W\d])"
)
_DECLARATION = re.compile(r"\s*(?:(?:param|set|let|var)\s+\w+\s*(?:=|\[|in\b)|simulator\s+\w+\s*\(|subject\s+to\b)")
_OPENING_BRACE = re.compile(r"\s*+\{")
_GOES_ON = {*"+-*/%^<>,=~:", "**", "//", "..", "<=", ">=", "==", "!=", "and", "or", "implies", "in", "if", "else"}


class Token(NamedTuple):
    kind: str
    text: str
    span: Span


@dataclass
class Line:
    """A statement, with the body of its block if it has one."""

    tokens: list[Token] = field(default_factory=list)
    rows: list[Span] = field(default_factory=list)
    body: list[Line] = field(default_factory=list)
    unclosed: Token | None = None

    @property
    def span(self) -> Span:
        return Span(self.tokens[0].span.start, self.tokens[-1].span.end)


class Scanner:
    def __init__(self, source: Source) -> None:
        self._source, self._text = source, source.text
        self._at = 0
        self._operands = 0

    def lines(self) -> Iterator[Line]:
        while self._at < len(self._text):
            line, _ = self._line(in_simulator=False)
            if line.tokens:
                yield line

    def _line(self, in_simulator: bool) -> tuple[Line, bool]:
        """The next logical line, and whether a brace that ends the simulator ended it."""
        line = Line()
        brackets: list[Token] = []
        while True:
            token = self._token()
            has_block = not in_simulator and bool(line.tokens) and line.tokens[0].text in ("table", "simulator")
            if token.kind == "BREAK":
                if has_block and _OPENING_BRACE.match(self._text, self._at):
                    continue
                goes_on = brackets or (line.tokens and _awaits_operand(line.tokens))
                if not goes_on or not token.text or _NEW_STATEMENT.match(self._text, self._at):
                    line.unclosed = brackets[-1] if brackets else None
                    return line, False
            elif token.text == "{" and has_block and not brackets:
                (self._table_rows if line.tokens[0].text == "table" else self._simulator_body)(line, token)
            elif token.text == "}" and in_simulator and not brackets:
                return line, True
            else:
                line.tokens.append(token)
                if token.text in ("(", "[", "{"):
                    brackets.append(token)
                    if len(brackets) > limits.NESTING:
                        self._source.report(LimitFault(limits.TOO_DEEP, token.span))
                elif token.text in (")", "]", "}") and brackets:
                    brackets.pop()

    def _token(self) -> Token:
        match = _TOKEN.match(self._text, self._at)
        assert match and match.lastgroup
        kind, self._at = match.lastgroup, match.end()
        token = Token(kind, match[kind], Span(*match.span(kind)))
        self._operands += kind != "BREAK" and token.text not in "()[]{},"
        if self._operands > limits.NODES:
            self._source.report(LimitFault(limits.TOO_MANY_NODES, token.span))
        return token

    def _simulator_body(self, simulator: Line, brace: Token) -> None:
        while self._at < len(self._text):
            before = self._at
            line, closed = self._line(in_simulator=True)
            if line.tokens and _NEW_STATEMENT.match(self._text, before) and line.tokens[0].text != "response":
                self._at = before - 1
                break
            if line.tokens:
                simulator.body.append(line)
            if closed:
                return
        self._source.report(Fault("this '{' is never closed", brace.span, "end the simulator with '}'"))

    def _table_rows(self, table: Line, brace: Token) -> None:
        while self._at < len(self._text):
            end = self._text.find("\n", self._at)
            text = self._text[self._at : end if end >= 0 else None]
            if _DECLARATION.match(text):
                self._at -= 1
                break
            cells = _TABLE_ROW.match(text)
            assert cells
            if cells[0].strip():
                table.rows.append(Span(self._at, self._at + cells.end()))
            if text.startswith("}", cells.end()):
                self._at += cells.end() + 1
                return
            self._at += len(text) + 1
        self._at = min(self._at, len(self._text))
        self._source.report(Fault("this '{' is never closed", brace.span, "end the table with '}'"))


def _awaits_operand(tokens: list[Token]) -> bool:
    is_column = len(tokens) > 1 and tokens[-2].text in (".", "using", "key")
    return tokens[-1].text in _GOES_ON and not is_column
