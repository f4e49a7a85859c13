"""Journals of released formats must open for ever. Never write `journals/format1.db` or these sources anew."""

import shutil
import signal
from collections import Counter
from pathlib import Path

import pytest

import sopt
from sopt.runtime.journal import formats, migrations

SOURCES = {
    "m.sopt": """
        table tubes {
          name, bore, price
          007,  1.5,  10
          =big, 2,    30
        }
        param load = 2.0
        var tube in tubes
        var n[i in 1..2] in 1..2
        simulator flow(tube, n, load) {
          python "flow.py:flow"
          stochastic
          response delay
        }
        simulator rig(size = n[1] + n[2]) {
          command "sh rig.sh {{size}}"
          copy "rig.sh"
          response sway
        }
        minimize tube.price + delay + sway
        """,
    "flow.py": """
        import sopt

        def flow(tube, n, load, seed):
            if tube["bore"] == 2 and n == {1: 1, 2: 1}:
                raise sopt.Infeasible("it jams")
            return sopt.Estimate(load * 10 / n[1] + n[2] + seed % 5 / 10, 0.25, 20)
        """,
    "rig.sh": """
        if [ $1 = 4 ]; then echo "mesh too coarse"; exit 7; fi
        echo $1
        """,
}


@pytest.fixture
def old(desk):
    for name, text in SOURCES.items():
        desk.write(name, text)
    shutil.copy(Path(__file__).parent / "journals" / "format1.db", "m.runs.db")
    return desk


def test_every_kind_of_run_is_listed(old):
    runs = {int(run["_trial"]): run for run in old.runs()}
    assert Counter(run["_state"] for run in runs.values()) == {"kept": 22, "aside": 2, "void": 10}
    assert [runs[7][name] for name in ("tube", "_outcome", "_message")] == ["'=big", "infeasible", "it jams"]
    assert [runs[9][name] for name in ("_outcome", "_exit_status", "_output")] == ["failed", "7", "mesh too coarse"]
    assert (runs[23]["delay"], runs[23]["_seed"], runs[25]["_seed"]) == ("11.5", "1703042072", "")
    assert "24      1296418885  007" in old("runs m.sopt").out


def test_its_runs_are_found_by_their_inputs(old):
    result = sopt.load("m.sopt").study(journal="m.runs.db").result()
    assert (result.design, result.runs) == ({"tube": "007", "n": {1: 2, 2: 1}}, 2)
    delay = result.responses["delay"]  # five estimates from 20 batches each, and one plain value
    assert delay.n == 101 and delay.mean == pytest.approx((20 * (11.4 + 11.1 + 11.2 + 11.3 + 11.2) + 11.5) / 101)


def test_a_solve_goes_on_with_the_same_seeds_and_sources(old):
    assert old("report m.sopt").out and old.solve("--method anneal --budget 8")["new_runs"] > 0
    runs = [(run["_simulator"], run["_inputs"], run["_seed"]) for run in old.runs() if run["_state"] == "kept"]
    assert len(set(runs)) == len(runs)
    old.edit("rig.sh", "echo $1", "echo 1$1")
    assert "'rig' (rig.sh) has changed" in old("solve m.sopt", 2).err


def test_told_rows_and_trials_that_are_out_are_still_known(old):
    old.write("old.csv", "tube,n[1],n[2],delay\n'=big,2,1,12.5\n")
    assert "Recorded 0 runs" in old("tell m.sopt old.csv").out
    old.write("next.csv", "_trial,_seed,tube,n[1],n[2],delay\n24,1296418885,'007,2,1,11\n")
    assert old("tell m.sopt next.csv").out.startswith("Recorded 1 run.\n")


def test_a_reader_leaves_the_old_format_alone_and_a_writer_keeps_every_cell(old):
    content, runs, asked = Path("m.runs.db").read_bytes(), old.sql("SELECT * FROM runs"), old.sql("SELECT * FROM asked")
    old("runs m.sopt")
    old("report m.sopt")
    assert Path("m.runs.db").read_bytes() == content
    sopt.load("m.sopt").study(journal="m.runs.db")
    assert old.sql("PRAGMA user_version") == [(formats.FORMAT,)]
    assert [run[: len(runs[0]) + 1] for run in old.sql("SELECT * FROM runs")] == [(*run, 0) for run in runs]
    assert old.sql("SELECT * FROM asked") == [(*trial, 0) for trial in asked]


@pytest.mark.parametrize("statement", ["INSERT INTO runs", "ALTER TABLE asked", "INSERT INTO sheets", "COMMIT"])
def test_a_kill_during_the_migration_leaves_the_old_format_whole(old, statement):
    def die_at_statement():
        def step(file):
            file.execute("PRAGMA cache_size = 1")  # This makes SQLite write to the file before it commits.
            file.set_trace_callback(lambda sql: sql.startswith(statement) and signal.raise_signal(signal.SIGKILL))
            first(file)

        first, migrations.STEPS[0] = migrations.STEPS[0], step

    before = old.runs()
    command = old.start("ask m.sopt", die_at_statement)
    command.join()
    assert command.exitcode == -signal.SIGKILL
    assert old.runs() == before and old.sql("PRAGMA user_version") == [(1,)]
    sopt.load("m.sopt").study(journal="m.runs.db")
    assert old.runs() == before and old.sql("PRAGMA integrity_check") == [("ok",)]
