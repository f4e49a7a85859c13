"""How methods replicate a design under noise."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from typing import Any

from sopt.backends.data.outcome import Outcome
from sopt.backends.interface import Batch, View
from sopt.backends.methods.options import option
from sopt.compiler.arrays import Design


def replications_option(of: str = "each design") -> Any:
    """Declare a method's option `replications`. Where it is `None`, the method uses `default_replications`."""
    return option(None, f"Runs of {of} under noise; by default, as the budget allows.", kind=int, low=1)


def default_replications(runs: int, designs: int, least: int = 1, most: int = 10) -> int:
    """Return the replications that these runs afford, if the method expects to try this many designs."""
    return min(most, max(least, runs // designs))


def compare(view: View, designs: Sequence[Design], replications: int) -> Generator[Batch, None, list[Outcome]]:
    """Run the designs on common seeds, and return their outcomes: `outcomes = yield from compare(...)`."""
    yield Batch(designs, common_seeds=replications)
    return [view.paired(design, replications) for design in designs]
