"""What seeing a solve costs: a report of 10,000 runs, and progress over 100,000 quick ones.

python -m benchmarks.timing.report_time [report] [progress]
"""

import argparse
import io
import tempfile
import time
from collections.abc import Callable
from contextlib import redirect_stderr
from pathlib import Path

import numpy as np

import sopt
from sopt.runtime.journal import Journal
from sopt.runtime.search.engine import Engine
from sopt.runtime.settings import Settings
from sopt.terminal.progress import watching

MODEL = """
param variables = 10
param limits = 1
var x[i in 1..variables] in 0..30
simulator rugged(x) {
  NOISE
  response height ~ linear(x)
  response load[j in 1..limits]
}
minimize height
subject to bearable: load[j] <= 14 * variables for j in 1..limits
"""


def solved(runs: int, variables: int, limits: int, noisy: bool) -> sopt.Result:
    def rugged(x, seed=None):
        levels, noise = np.array(list(x.values())), np.random.default_rng(seed).normal() if noisy else 0.0
        height = np.sum((levels - 17) ** 2 + 40 * np.sin(levels * np.roll(levels, 1))) + 5 * noise
        return {"height": height, "load": {j: levels.sum() + np.cos(j * x[1]) + noise for j in range(1, limits + 1)}}

    text = MODEL.replace("NOISE", "stochastic" if noisy else "")
    model = sopt.parse(text, params={"variables": variables, "limits": limits})
    return model.solve("genetic", runs, simulators={"rugged": rugged})


def cpu_seconds(work: Callable[..., object], *arguments: object) -> float:
    started = time.process_time()
    work(*arguments)
    return time.process_time() - started


def report() -> None:
    for variables, limits, noisy in ((10, 1, False), (10, 1, True), (50, 10, False)):
        result = solved(10_000, variables, limits, noisy)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "report.html")
            seconds, megabytes = cpu_seconds(result.report, path), path.stat().st_size / 1e6
        print(
            f"{result.runs:,} {'noisy ' * noisy}runs, {variables} variables, {1 + limits} responses: "
            f"{seconds:.1f} s of CPU (bar: 10), {megabytes:.1f} MB"
        )


def progress() -> None:
    """The two calls that each run brings, made alone: within a solve they would be lost in the timing's scatter."""
    solution = solved(200, 10, 1, noisy=False)._solution
    engine, runs = Engine(solution.problem, Settings(), Journal(), print), solution.ledger.runs
    engine.scheduler.load(runs)

    def watch() -> None:
        with watching(engine.problem, show=True) as watcher:
            for run in runs * 500:
                watcher.update(engine.progress(), None)
                watcher.update(engine.progress(), run)

    with redirect_stderr(io.StringIO()):
        seconds = cpu_seconds(watch)
    print(f"progress over {500 * len(runs):,} runs: {seconds:.2f} s of CPU")


def main() -> None:
    measures = {"report": report, "progress": progress}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measures", nargs="*", metavar="MEASURE", help=" or ".join(measures))
    for name in parser.parse_args().measures or measures:
        measures[name]()


if __name__ == "__main__":
    main()
