"""The command that races the working tree in pairs."""

import pytest

from benchmarks.harness.records import Record
from benchmarks.problems import load
from benchmarks.race import racer, verdict
from benchmarks.race.__main__ import main


def record(seed, hit, **more):
    return Record("auto", "camel", seed, budget=150, runs=hit or 150, cpu=1.0, hit=hit, **more)


def test_the_ratio_is_a_geometric_mean_of_pairs_and_a_miss_counts_twice_the_budget():
    pairs = {"camel": [(record(0, 10), record(0, 40)), (record(1, None), record(1, 300))]}
    text = verdict.table({"camel": verdict.Goal(load("camel"), [])}, pairs, ("ours", "theirs"))
    assert "Runs of ours over those of theirs: 0.50 (0.25 to 1.00)" in text


def test_a_part_gains_where_its_run_improves():
    attempt = record(0, 4, trace=[[1, 9.0], [3, 2.0]], origins=["start", "local", "local", "gap"])
    rows = [line.split() for line in verdict.parts([attempt]).splitlines()[1:]]
    assert rows == [
        ["local", "2", "50%", "1", "50%"],
        ["start", "1", "25%", "1", "100%"],
        ["gap", "1", "25%", "0", "0%"],
    ]


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_part_that_is_switched_off_proposes_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(racer, "CACHE", tmp_path)
    assert main(["--without", "global", "--problems", "quadratic", "--seeds", "1", "--jobs", "1"]) == 0
    parts = [line.split()[0] for line in capsys.readouterr().out.split("\npart ")[1].splitlines()[1:]]
    assert "local" in parts and "global" not in parts


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "name a commit"),
        (["--without", "bolt"], "no part 'bolt'"),
        (["--tune", "RADIUS=1"], "no constant 'RADIUS'"),
    ],
)
def test_a_race_that_compares_nothing_is_refused(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(racer, "CACHE", tmp_path)
    assert main(arguments) == 2 and message in capsys.readouterr().err
