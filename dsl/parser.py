"""Text to statements. Each logical line is parsed by itself, so one syntax error hides no other."""

from __future__ import annotations

from functools import cache
from pathlib import Path
from typing import Any

import lark

from sopt.dsl import limits, syntax
from sopt.dsl.builder import Builder
from sopt.dsl.diagnostics import Fault, LimitFault, Source, Span
from sopt.dsl.explain import explain
from sopt.dsl.scanner import RESERVED, Line, Scanner, Token


def parse(source: Source) -> list[syntax.Statement]:
    """The model's statements. Syntax errors are left in `source`, and their statements are `Unreadable`."""
    if len(source.text) > limits.MODEL_BYTES:
        source.report(LimitFault(limits.TOO_LONG))
    return [_statement(line, source) for line in list(Scanner(source).lines())]


def _statement(line: Line, source: Source) -> syntax.Statement:
    statement: syntax.Statement = _parse_line(line, "statement", source)
    if isinstance(statement, syntax.Table):
        return statement._replace(rows=tuple(line.rows))
    if line.tokens[0].text != "simulator":
        return statement
    body = [_parse_line(inner, "simulator_line", source) for inner in line.body]
    if not isinstance(statement, syntax.Simulator):
        statement = syntax.Simulator(line.span, syntax.Name(line.span, ""), ())
    return statement._replace(
        settings=tuple(part for part in body if isinstance(part, syntax.Setting)),
        responses=tuple(part for part in body if not isinstance(part, syntax.Setting)),
    )


def _parse_line(line: Line, rule: str, source: Source) -> Any:
    with source.collecting(line.span):
        return _reduce(line, rule)
    named = len(line.tokens) > 1 and line.tokens[1].kind == "NAME"
    name = syntax.Name(line.tokens[1].span, line.tokens[1].text) if named else None
    return syntax.Unreadable(line.span, line.tokens[0].text, name)


def _reduce(line: Line, rule: str) -> Any:
    grammar, terminals = _grammar()
    parser = grammar.parse_interactive(start=rule)
    end = Token("$END", "", Span(line.span.end, line.span.end))
    result = None
    for position, token in enumerate([*line.tokens, end]):
        text = "**" if token.text == "^" else token.text
        expected = parser.choices()
        kind = terminals.get(text, token.kind)
        if token.kind == "NAME" and kind not in expected:
            is_column = "column" in expected
            kind = "NAME" if is_column or text not in RESERVED else kind
        try:
            result = parser.feed_token(lark.Token(kind, text, token.span.start, end_pos=token.span.end))
        except lark.UnexpectedToken as error:
            spelt = {text for text, terminal in terminals.items() if terminal in error.expected}
            raise _fault(line, position, spelt | (error.expected & {"NAME", "STRING", "NUMBER"}), rule) from None
    return result


def _fault(line: Line, position: int, expected: set[str], rule: str) -> Fault:
    if line.unclosed and position == len(line.tokens):
        return Fault(f"this '{line.unclosed.text}' is never closed", line.unclosed.span)
    return explain(line.tokens, position, expected, in_simulator=rule == "simulator_line")


@cache
def _grammar() -> tuple[lark.Lark, dict[str, str]]:
    """The parser, and the terminal of each keyword and sign."""
    text = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    grammar = lark.Lark(
        text, parser="lalr", lexer="basic", start=["statement", "simulator_line"], transformer=Builder()
    )
    return grammar, {terminal.pattern.value: terminal.name for terminal in grammar.terminals}
