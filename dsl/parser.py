"""Text to statements. Each logical line is parsed by itself, so one syntax error hides no other."""

from __future__ import annotations

from itertools import takewhile
from typing import Any

from sopt.dsl import limits, syntax
from sopt.dsl.automaton import END, NAME, Rule, automaton
from sopt.dsl.builder import Builder
from sopt.dsl.diagnostics import Fault, LimitFault, Source, Span
from sopt.dsl.scanner import RESERVED, Line, Scanner, Token

_BUILDER = Builder()


def parse(source: Source) -> list[syntax.Statement]:
    """The model's statements. Syntax errors are left in `source`, and their statements are `Unreadable`."""
    if len(source.text) > limits.MODEL_BYTES or len(source.text.encode(errors="replace")) > limits.MODEL_BYTES:
        source.report(LimitFault(limits.TOO_LONG))
    lines, variables = [], 0
    for line in Scanner(source).lines():  # all are scanned first, so that a model past a limit is refused early
        lines.append(line)
        variables += line.tokens[0].text == "var"
        if variables > limits.VARIABLES:
            source.report(LimitFault(limits.TOO_MANY_VARIABLES, line.span))
    return [_statement(line, source) for line in lines]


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


def _parse_line(line: Line, start: str, source: Source) -> Any:
    with source.collecting(line.span):
        if line.unclosed_block:
            raise Fault("this '{' is never closed", line.unclosed_block.span, "end the table with '}'")
        return _run_automaton(line, start)
    keyword = line.tokens[0].text
    declaring = [] if keyword in ("minimize", "maximize", "subject") else line.tokens
    heading = takewhile(lambda token: token.text not in ("=", ":=", "in", "[", "(", "~", "from"), declaring)
    names = tuple(syntax.Name(token.span, token.text) for token in heading if token.kind == NAME)
    return syntax.Unreadable(line.span, keyword, names)


def _run_automaton(line: Line, start: str) -> Any:
    starts, rules, actions, gotos = automaton()
    states, parts = [starts[start]], list[Any]()
    for position, token in enumerate([*line.tokens, Token(END, END, Span(line.span.end, line.span.end))]):
        terminal = _terminal(token, actions[states[-1]], gotos[states[-1]])
        while (action := actions[states[-1]].get(terminal)) is not None and action < 0:
            rule = rules[~action]
            count = len(rule.kept)
            if count > 1 or not rule.transparent:
                parts[-count:] = [_built(rule, parts[-count:])]
            if rule.origin == start and terminal == END:
                return parts[0]
            del states[-count:]
            states.append(gotos[states[-1]][rule.origin])
        if action is None:
            from sopt.dsl.explain import explain

            raise explain(line, position, set(actions[states[-1]]), in_simulator=start == "simulator_line")
        states.append(action)
        parts.append(token)
    raise AssertionError("the end of a line is never shifted")


def _terminal(token: Token, actions: dict[str, int], gotos: dict[str, int]) -> str:
    """A word is a keyword only where the grammar can take that keyword. Any word can name a column."""
    if token.kind == NAME:
        is_keyword = token.text in actions or (token.text in RESERVED and "column" not in gotos)
        return token.text if is_keyword else NAME
    return token.kind or ("**" if token.text == "^" else token.text)


def _built(rule: Rule, symbols: list[Any]) -> Any:
    parts: list[Any] = []
    for symbol, kept in zip(symbols, rule.kept):
        if type(symbol) is list and not parts:
            parts = symbol  # not copied, or a long repetition would take quadratic time
        elif type(symbol) is list:
            parts += symbol
        elif kept:
            parts.append(symbol)
    if rule.transparent and len(parts) == 1:
        return parts[0]
    return getattr(_BUILDER, rule.builder)(parts) if rule.builder else parts
