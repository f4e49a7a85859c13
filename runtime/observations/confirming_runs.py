"""Groups the runs on fresh seeds by the test that they belong to."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple

from sopt.compiler.arrays import Design
from sopt.runtime.observations.runs import HELD_OUT, Run


class Block(NamedTuple):
    """The runs of one design on fresh seeds, with no other run of their solve in between."""

    design: Design
    runs: list[Run]


class Terms(NamedTuple):
    """The terms on which a test was made, where the journal records them."""

    failed_before: int  # They hold only if so many tests have failed before it.
    risk: float
    allows_for_skew: bool


class ConfirmingRuns:
    """The blocks of every solve of the same model, in the order in which they began."""

    def __init__(self) -> None:
        self.solves: Collection[int] = ()  # the ids of those solves
        self.terms: Mapping[int, Terms] = {}  # by the number of a block's last run
        self.blocks: list[Block] = []
        self.open: dict[int, Block] = {}  # by solve: the block that its latest run belongs to

    def copy(self, copies: Mapping[Run, Run]) -> ConfirmingRuns:
        other = ConfirmingRuns()
        other.solves, other.terms = self.solves, self.terms
        other.blocks = [Block(design, [copies[run] for run in runs]) for design, runs in self.blocks]
        return other

    def note(self, design: Design, run: Run) -> None:
        """Take note of any run. One that is not on a fresh seed ends its solve's block."""
        if run.purpose not in HELD_OUT:
            self.open.pop(run.solve, None)
        elif design and run.solve in self.solves:
            block = self.open.get(run.solve)
            if block is None or block.design != design:
                block = self.open[run.solve] = Block(design, [])
                self.blocks.append(block)
            block.runs.append(run)
