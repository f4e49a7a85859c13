"""Expands the statements `param`, `set` and `let`."""

from __future__ import annotations

import numbers
import sys
from collections.abc import Mapping
from decimal import Decimal
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np

from sopt.common.numerals import parse_number
from sopt.compiler.domains import Domain
from sopt.compiler.expansion.context import Context
from sopt.compiler.expansion.values import Lazy, NamedTable, Scope, Value, mismatch
from sopt.compiler.graph.nodes import Scalar
from sopt.compiler.simulator import Key, label_of
from sopt.dsl import syntax
from sopt.dsl.diagnostics import Fault


def expand_definition(context: Context, statement: syntax.Definition, overrides: Mapping[str, Any]) -> Value:
    context.check([statement.value], statement.loops)
    if statement.keyword == "param":
        return _parameter(context, statement, overrides)
    if statement.loops:
        return _indexed(context, statement)
    value = context.expander.value(statement.value, {})
    if statement.keyword == "set" and not isinstance(value, Domain | NamedTable):
        raise mismatch("a range or a set", value, statement.value.span)
    return value


def _indexed(context: Context, statement: syntax.Definition) -> Value:
    """Each element waits until it is needed, so that one may use another."""
    name, expander = statement.name, context.expander

    def entry(key: tuple[Key, ...], scope: Scope) -> Lazy:
        return Lazy(
            label_of(name.text, key), name.span, context.source, partial(expander.value, statement.value, scope)
        )

    return expander.loops.entries(name.text, statement.loops, [statement.value], entry).get()


def _parameter(context: Context, statement: syntax.Definition, overrides: Mapping[str, Any]) -> Value:
    name, expander = statement.name, context.expander
    value = expander.fixed(expander.scalar(statement.value, {}), statement.value.span, "a parameter")
    if name.text in overrides:
        given = _like(value.data, overrides[name.text])
        if given is None:
            wanted = {"text": "a text", "bool": "true or false"}.get(value.kind, "a number")
            raise Fault(f"the parameter '{name.text}' is {wanted}, and cannot be set to {overrides[name.text]!r}")
        value = expander.make.constant(given)
    context.parameters[name.text] = value.data
    return value


def _like(default: Scalar, given: Any) -> Scalar | None:
    """Convert a given value to the kind of the default, or return `None`. The command line gives only texts."""
    given = float(str(given)) if isinstance(given, np.floating) else given  # A float32 is the decimal that it shows.
    given = given.item() if isinstance(given, np.generic) else given
    if isinstance(default, str):
        return str(given) if isinstance(given, str | PurePath) else None
    given = _spelt(given.strip()) if isinstance(given, str) else given
    if isinstance(default, bool):
        return bool(given) if isinstance(given, int) and given in (0, 1) else None
    if isinstance(given, bool) or not isinstance(given, numbers.Real | Decimal):
        return None
    number = int(given) if isinstance(given, int) else float(given)
    return number if abs(number) <= sys.float_info.max else None


def _spelt(text: str) -> Scalar:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    number = parse_number(text)
    return text if number is None else number
