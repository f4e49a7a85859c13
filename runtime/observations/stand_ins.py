"""Lets a method find the outcome of a design that it proposed, when a nearly equal one was run in its place."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from sopt.backends.data.outcome import Outcome
from sopt.compiler.arrays import Design


@dataclass(frozen=True, eq=False)
class WithStandIns(Mapping[Design, Outcome]):
    """The outcomes, also by the designs for which they stand in. Those were not run, so they are not listed."""

    outcomes: Mapping[Design, Outcome]
    stand_ins: Mapping[Design, Design]

    def __getitem__(self, design: Design) -> Outcome:
        return self.outcomes[self.stand_ins.get(design, design)]

    def __iter__(self) -> Iterator[Design]:
        return iter(self.outcomes)

    def __len__(self) -> int:
        return len(self.outcomes)
