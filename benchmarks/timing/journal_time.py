"""What the loop and the journal add to a run, and how long a large journal takes to resume.

python -m benchmarks.timing.journal_time [RUNS]
"""

import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import numpy as np

import sopt
from sopt.backends.interface import Batch, View

MODEL = """
var x[i in 1..4] in 0..999
var share in 0.0..1.0 step 0.01
simulator bowl(x, share) {
  python "bowl.py:bowl"
  response height
  response width
}
minimize height
subject to width <= 1500
"""
SIMULATOR = """
def bowl(x, share):
    return {"height": sum((value - 300) ** 2 for value in x.values()) + share, "width": x[1] + x[2]}
"""


@dataclass(frozen=True)
class Blind:
    """Random designs, one at a time: a method that costs next to nothing, so that the rest can be timed."""

    def propose(self, view: View, rng: np.random.Generator) -> Iterator[Batch]:
        while True:
            for design in view.space.sample(1000, rng).tolist():
                yield Batch([tuple(design)])


def milliseconds_a_run(folder: Path, runs: int, journal: Path | None, synced: bool = False) -> str:
    model = sopt.load(folder / "bowl.sopt")
    with (
        patch("sopt.backends.methods.registry.method_class", return_value=Blind),
        patch("sopt.runtime.journal.journal._SECONDS_WORTH_A_SYNC", 0 if synced else math.inf),
    ):
        model.solve(budget=10)
        wall, cpu = time.perf_counter(), time.process_time()
        assert model.solve(budget=runs, journal=journal).runs == runs
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    return f"{1000 * wall / runs:.2f} ms a run ({1000 * cpu / runs:.2f} of CPU), over {runs:,}"


def seconds_to_resume(folder: Path, method: str) -> str:
    """The whole command: it starts, reads the journal, makes one more run and prints the result."""
    command = [sys.executable, "-m", "sopt", "solve", "bowl.sopt", "--method", method, "--budget", "1", "--quiet"]
    wall, before = time.perf_counter(), os.times()
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    after = os.times()
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    return f"{time.perf_counter() - wall:.1f} s ({cpu:.1f} of CPU)"


def main(runs: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "bowl.sopt").write_text(MODEL)
        (folder / "bowl.py").write_text(SIMULATOR)
        print("no journal:", milliseconds_a_run(folder, runs, None))
        print("journal, quick runs:", milliseconds_a_run(folder, runs, folder / "bowl.runs.db"))
        print("journal, each run synced:", milliseconds_a_run(folder, min(runs, 1000), folder / "synced.db", True))
        print(f"size: {(folder / 'bowl.runs.db').stat().st_size / runs:.0f} bytes a run")
        for method in ("auto", "bayes", "anneal"):
            print(f"resume {runs:,} runs with {method}:", seconds_to_resume(folder, method))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100_000)
