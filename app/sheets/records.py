"""Gives each value in a dict from Python its own label, as the columns of a sheet have."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sopt.common.errors import Error
from sopt.compiler.problem import Problem
from sopt.compiler.simulator import Key, label_of
from sopt.runtime.observations.estimate import Estimate
from sopt.text.wording import counted, first_few


def flattened(
    record: Mapping[Any, object], problem: Problem | None = None, name: str = "", key: tuple[Key, ...] = ()
) -> Iterator[tuple[str, object]]:
    """Yield each value with its label, so that `{"n": {1: 2}}` gives `("n[1]", 2)`.

    With a `problem`, an indexed name may hold a list, and an `Estimate` gets a label for each of its parts.
    """
    for part, value in record.items():
        own, index = (name, (*key, part)) if name else (str(part), ())
        label = label_of(own, index)
        if isinstance(value, Mapping):
            yield from flattened(value, problem, own, index)
        elif problem and isinstance(value, Estimate):
            yield from {label: value.mean, f"_stderr[{label}]": value.stderr, f"_n[{label}]": value.n}.items()
        elif problem and _is_list(value) and (labels := _elements(problem, own, index)):
            items = list(_items(value))
            if len(items) != len(labels):
                wanted = f"{counted(len(labels), 'value')} ({first_few(labels, 4)})"
                raise Error(f"'{label}' takes {wanted}, but the list has {len(items):,}")
            yield from flattened(dict(zip(labels, items)), problem)
        else:
            yield label, value


def _elements(problem: Problem, name: str, key: tuple[Key, ...]) -> list[str]:
    """Return the labels of a variable or a response whose indices begin with `key`."""
    families = (problem.variables, [response.output for response in problem.returned_responses])
    elements = ((each.name, each.key) for family in families for each in family)
    return [label_of(name, own) for each, own in elements if each == name and own[: len(key)] == key != own]


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple | range) or (hasattr(value, "tolist") and np.ndim(value) > 0)  # type: ignore[arg-type]


def _items(value: Any) -> Iterator[object]:
    for item in value:
        yield from _items(item) if _is_list(item) else [item]
