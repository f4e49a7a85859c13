"""A black box, as the model declares it."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

Key = int | float | str


def label_of(name: str, key: tuple[Key, ...]) -> str:
    """One element of an indexed name, as users write it: `machines[saw]`, `flow[1,2]`."""
    return f"{name}[{','.join(map(str, key))}]" if key else name


class Row(dict[str, Any]):
    """A table's row as a simulator receives it: a dict of all its columns, which also knows its key."""

    key: Key


@dataclass(frozen=True)
class Output:
    """One number that a run returns: a response, or one element of an indexed response."""

    name: str
    key: tuple[Key, ...] = ()
    match: str | None = None

    @property
    def label(self) -> str:
        return label_of(self.name, self.key)


@dataclass(frozen=True)
class Program:
    """The `command` line and its files. Paths are as the model wrote them."""

    command: str
    templates: tuple[tuple[str, str], ...] = ()  # each template, and the name that its filled-in copy gets
    copies: tuple[str, ...] = ()
    output: str | None = None


@dataclass(frozen=True)
class Simulator:
    """How to make a run. It holds nothing of the problem graph, so it can travel to a worker."""

    name: str
    folder: Path  # the model's, absolute
    outputs: tuple[Output, ...]
    function: str | None = None
    program: Program | None = None
    stochastic: bool = False
    timeout: float | None = None
    retries: int = 0
