"""Words for a syntax error, for someone who does not write programs."""

from __future__ import annotations

from sopt.dsl.diagnostics import Fault, Span
from sopt.dsl.errors import suggest
from sopt.dsl.scanner import RESERVED, Token

_RESPELLINGS = {
    "&&": "and",
    "&": "and",
    "||": "or",
    "|": "or",
    "!": "not",
    "=>": ">=' or 'implies",
    "->": "implies",
    "=<": "<=",
    "<>": "!=",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "×": "*",
    "·": "*",
    "−": "-",
    "–": "-",
    "…": "..",
    "“": '"',
    "”": '"',
    "‘": "'",
    "’": "'",
}
_CLAUSES = {"step", "start", "where", "using", "from", "sheet", "header", "key", "of", "match", "as", "to", "in"}


def explain(tokens: list[Token], position: int, expected: set[str], in_simulator: bool) -> Fault:
    """Why the token at `position`, or else the end of the line, cannot stand there."""
    if position == len(tokens):
        last = tokens[-1]
        if "else" in expected and any(token.text == "if" for token in tokens):
            hint = "a filter follows a 'for'; for a constraint that holds only sometimes, write 'a implies b'"
            return Fault("this 'if' has no 'else'", next(t.span for t in reversed(tokens) if t.text == "if"), hint)
        if last.text == "." and tokens[-2].kind == "NUMBER":
            return _bare_point(last.span)
        return Fault(f"the line ends too soon, after '{last.text}'", last.span, _wanted(expected))

    token = tokens[position]
    text, span = token.text[:40], token.span
    if position == 0:
        what = "a line of a simulator" if in_simulator else "a statement"
        starts = sorted(word.replace("subject", "subject to") for word in expected)
        hint = suggest(text, starts) or f"it starts with one of: {', '.join(starts)}"
        if token.kind == "SIGN" and text in "+-*/<=>=":
            hint = "to go on from the line above, end that line with the operator"
        return Fault(f"'{text}' cannot start {what}", span, hint)

    previous = tokens[position - 1]
    following = tokens[position + 1] if position + 1 < len(tokens) else token
    if text == "." and following.kind == "NUMBER":
        return _bare_point(span)
    if previous.text == "." and tokens[position - 2].kind == "NUMBER":
        return _bare_point(previous.span)
    if text in ('"', "'"):
        return Fault("this string is never closed", span, f"end it with {text} on the same line")
    if text in RESERVED and "NAME" in expected and "NUMBER" not in expected:
        return Fault(f"'{text}' is a reserved word and cannot be a name", span)
    return Fault(
        f"unexpected '{text}'" if text.isprintable() else f"unexpected {text!r}",
        span,
        _advice(token, previous, expected),
    )


def _bare_point(span: Span) -> Fault:
    return Fault("a decimal point needs a digit on each side", span, "write 0.5 or 5.0")


def _advice(token: Token, previous: Token, expected: set[str]) -> str:
    if token.text in _RESPELLINGS:
        return f"write '{_RESPELLINGS[token.text]}'"
    if token.text == ";":
        return "a statement ends with its line, and needs no ';'"
    if token.text == "=" and "==" in expected:
        return "to compare, write '=='"
    if token.kind == "NAME" and (keyword := suggest(token.text, sorted(expected & _CLAUSES - {token.text}))):
        return keyword
    if token.text == "if":
        return "a conditional expression needs parentheses here"
    if previous.kind == "NUMBER" and "*" in expected and (token.kind == "NAME" or token.text == "("):
        return "to multiply, write '*'"
    return _wanted(expected)


def _wanted(expected: set[str]) -> str:
    if "NUMBER" in expected:
        return "expected a value here"
    if "*" in expected or len(expected) > 6:
        return "is an operator, a comma or a bracket missing?"
    words = {"NAME": "a name", "STRING": "a quoted text"}
    return "expected " + (" or ".join(words.get(word, f"'{word}'") for word in sorted(expected)) or "the line to end")
