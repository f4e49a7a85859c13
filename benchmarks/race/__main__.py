"""Races the working tree against a commit, in pairs on the same seeds, and prints the ratio of their runs."""

import argparse
import ast
import multiprocessing
import os
import sys
from collections.abc import Callable, Sequence
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from benchmarks.__main__ import RESULTS, named, usable
from benchmarks.harness import records
from benchmarks.harness.solvers import PEERS
from benchmarks.problems import SETS, load
from benchmarks.race import verdict
from benchmarks.race.racer import Racer, snapshot
from benchmarks.race.verdict import Goal
from sopt import Error

# The ladder changes a compiled model, which cannot be sent to another commit as text.
_SETS = {name: problems for name, problems in SETS.items() if name != "ladder"} | {
    "quick": (
        *("Allison", "Car", "CantileverBeam", "HelicalSpring", "PressureVessel", "SatelliteDesign", "CEC2020_p15"),
        *("CEC2020_p17", "CEC2020_p19", "CEC2020_p27", "CEC2020_p29", "DiscBrake", "RE23", "RE37"),
        *("CEC2020_p16", "g1", "g19", "bbob8", "limits33"),
        *("branin", "camel", "rosenbrock5", "sines", "p3", "nonconvex", "cantilever", "truss", "cubic_sparse", "beam"),
        *("sizing:20x5", "bowl:25"),
    ),
    "confirm": (*SETS["unseen"], *SETS["unseen_fronts"], *SETS["unseen_wide"], *SETS["held_out"]),
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.race", description=__doc__)
    add = parser.add_argument
    add("commit", nargs="?", help="the other side; by default the working tree as it is, without the changes below")
    add("--problems", default="quick", metavar="A,B", help=f"names, or the sets {', '.join(_SETS)} (default quick)")
    add("--seeds", type=int, default=3, metavar="N", help="seeds 0 to N - 1 (default 3)")
    add("--without", action="append", default=[], metavar="PART", help="switch off one of tuning.PARTS on our side")
    add("--tune", action="append", default=[], metavar="NAME=VALUE", help="change a constant of tuning.py on our side")
    add("--data", type=Path, metavar="FOLDER", help="the measured data sets; without it they are skipped")
    add("--jobs", type=int, default=os.cpu_count(), metavar="N", help="attempts at once (default: one for each core)")
    return parser


def _tuning(without: Sequence[str], tuned: Sequence[str]) -> dict[str, Any]:
    """Return the constants that our side changes."""
    if not (without or tuned):
        return {}
    constants = {name: value for name, value in vars(import_module("sopt.backends.tuning")).items() if name.isupper()}
    changes = {}
    for name, _, value in (each.partition("=") for each in tuned):
        changes[named(name, {"": list(constants)}, "constant")[0]] = ast.literal_eval(value)
    if without:
        off = named(",".join(without), {"": constants["PARTS"]}, "part")
        changes["PARTS"] = tuple(part for part in constants["PARTS"] if part not in off)
    return changes


def _make_attempts(racer: Racer, problems: Sequence[str], goal: Callable[[str], Goal], options: Any) -> None:
    """Make the racer's missing attempts, in as many processes as there are jobs."""
    done, context = racer.records(), multiprocessing.get_context("fork")
    missing = [(name, seed) for seed in range(options.seeds) for name in problems if (name, seed) not in done]
    taken = context.Value("i", 0)

    def work() -> None:
        try:
            while True:
                with taken.get_lock():
                    place, taken.value = taken.value, taken.value + 1
                if place >= len(missing):
                    return
                name, seed = missing[place]
                racer.attempt(name, load(name, seed, options.data), seed, goal(name).is_met)
        finally:
            racer.close()

    workers = [context.Process(target=work) for _ in missing[: options.jobs]]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
    if any(worker.exitcode for worker in workers):
        raise Error("an attempt could not be made")


def race(options: argparse.Namespace) -> str:
    tuning, tree = _tuning(options.without, options.tune), snapshot(None)
    if not (options.commit or tuning):
        raise Error("name a commit, or change our side with --without or --tune")
    ours, theirs = Racer(tree, tuning), Racer(snapshot(options.commit) if options.commit else tree, {})
    problems = usable(named(options.problems, _SETS, "problem"), lambda name: load(name, data=options.data))
    stored = records.read(RESULTS)

    def goal(name: str, fallback: Sequence[records.Record] = ()) -> Goal:
        peers = [[each for each in stored if each.attempt[:2] == (peer, name) and not each.error] for peer in PEERS]
        peers = [[each for each in attempts if not each.unsuited] for attempts in peers]
        return Goal(load(name, data=options.data), peers if any(peers) else [fallback])

    _make_attempts(theirs, problems, cache(goal), options)
    other, seeds = theirs.records(), range(options.seeds)
    goals = {name: goal(name, [other[name, seed] for seed in seeds]) for name in problems}
    _make_attempts(ours, problems, goals.__getitem__, options)
    own = ours.records()
    pairs = {name: [(own[name, seed], other[name, seed]) for seed in seeds] for name in problems}
    names = ("the changed tree" if tuning else "the tree", options.commit or "the tree")
    parts = verdict.parts([pair[0] for each in pairs.values() for pair in each])
    return f"{verdict.table(goals, pairs, names)}\n\n{parts}".strip()


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        print(race(_parser().parse_args(arguments)))
    except Error as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
