"""What a page is made of. Every text here is plain: the template escapes it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple

Tone = Literal["", "good", "bad", "doubt", "predicted", "quiet"]


class Cell(NamedTuple):
    text: str
    tone: Tone = ""
    aside: str = ""  # in small print


class Figure(NamedTuple):
    plot: dict[str, Any]  # see `plots.plot`
    title: str = ""
    caption: str = ""
    finding: str = ""  # what it shows, in words


@dataclass(frozen=True)
class Words:
    kind: ClassVar[str] = "words"
    text: str


@dataclass(frozen=True)
class Table:
    kind: ClassVar[str] = "table"
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    title: str = ""


@dataclass(frozen=True)
class Figures:
    kind: ClassVar[str] = "figures"
    figures: Sequence[Figure]


@dataclass(frozen=True)
class Sortable:
    """A long table, which the browser sorts and shows a page at a time."""

    kind: ClassVar[str] = "sortable"
    columns: Sequence[str]
    rows: Sequence[Sequence[float | str | None]]
    tones: Sequence[Tone]  # one for each row


@dataclass(frozen=True)
class Code:
    kind: ClassVar[str] = "code"
    text: str


Block = Words | Table | Figures | Sortable | Code


@dataclass(frozen=True)
class Part:
    """One that has no blocks is left out."""

    anchor: str
    title: str
    blocks: list[Block] = field(default_factory=list)
