"""Declares a method's options, and checks the values that users give them."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from sopt.common.errors import Error
from sopt.common.suggestions import choices

T = TypeVar("T")


class Option(NamedTuple):
    """The default, the help text and the allowed values of one option."""

    default: Any  # `None` stands for "auto": the method fits the value to the problem
    help: str
    kind: type
    among: Sequence[Any]
    low: float
    high: float
    by_variable: bool  # whether it also takes a positive number for each of some variables

    @property
    def accepts(self) -> str:
        if self.among:
            return "one of " + ", ".join(map(str, self.among))
        bounds = f"from {self.low:g} to {self.high:g}" if self.high < math.inf else f"{self.low:g} or more"
        by_variable = ", or numbers by variable as in a:4,b:2" if self.by_variable else ""
        return f"{'a whole number' if self.kind is int else 'a number'}, {bounds}{by_variable}"

    def read(self, given: Any) -> Any:
        """Return the value, or raise `ValueError` if it does not fit. The command line gives every value as text."""
        if self.default is None and given in (None, "auto"):
            return None
        if self.by_variable and (isinstance(given, Mapping) or (isinstance(given, str) and ":" in given)):
            return _by_variable(given)
        if isinstance(given, bool) and "yes" in self.among:
            return "yes" if given else "no"
        if isinstance(given, bool) or (self.kind is int and not isinstance(given, str) and given != int(given)):
            raise ValueError
        value = self.kind(given)
        if not (value in self.among if self.among else self.low <= value <= self.high and value < math.inf):
            raise ValueError
        return value


def _by_variable(given: str | Mapping[str, Any]) -> dict[str, float]:
    """Read positive numbers by name. In text, a comma within a name's brackets does not end an entry."""
    if isinstance(given, str):
        given = dict(entry.rsplit(":", 1) for entry in re.split(r",(?![^\[]*\])", given))
    numbers = {str(name).strip(): float(number) for name, number in given.items()}
    if not all(0 < number < math.inf for number in numbers.values()):
        raise ValueError
    return numbers


def option(
    default: Any,
    help: str,
    *,
    kind: type | None = None,
    among: Sequence[Any] = (),
    low: float = 0,
    high: float = math.inf,
    by_variable: bool = False,
) -> Any:
    """Declare an option: an `int`, a `float`, or one `among` some values. Give `kind` if the default is `None`."""
    described = Option(default, help, kind or type(default), among, low, high, by_variable)
    return dataclasses.field(default=default, metadata={"option": described})


def options_of(method: Any) -> dict[str, Option]:
    return {field.name: field.metadata["option"] for field in dataclasses.fields(method)}


def configure(method: type[T], name: str, given: Mapping[str, Any]) -> T:
    """Return the method with the user's options set. An unknown option or a bad value raises `Error`."""
    known, values = options_of(method), {}
    for key, value in given.items():
        if key not in known:
            hint = choices(str(key), known) if known else "name a method to set its options"
            raise Error(f"the method '{name}' has no option '{key}'; {hint}")
        try:
            values[key] = known[key].read(value)
        except (TypeError, ValueError, OverflowError):
            raise Error(f"the option '{key}' of '{name}' is {known[key].accepts}, not {value!r}") from None
    return method(**values)
