"""A journal of format 2 opens whole, and the solves that it holds stay finished."""

import json
import shutil
from collections import Counter

import pytest
from format2_solves import ANSWERS, JOURNAL, KEYS, SOLVES, write_sources

RELEASED = json.loads(ANSWERS.read_text())


@pytest.fixture
def old(desk):
    write_sources()
    shutil.copy(JOURNAL, "j.db")
    return desk


@pytest.mark.parametrize("name", SOLVES)
def test_a_finished_solve_gives_its_answer_again_without_a_run(old, name):
    expected = RELEASED[name] | {"objective": pytest.approx(RELEASED[name]["objective"])}
    for _ in range(2):
        result = json.loads(old(f"solve {name}.sopt --json --journal j.db {SOLVES[name]}", None).out)
        assert result["new_runs"] == 0
        assert {key: result[key] for key in KEYS} == expected


def test_no_run_is_lost_when_it_is_written_to(old):
    cells = "SELECT number, simulator, inputs, seed, design, outcome, responses, state FROM runs"
    before = old.sql(cells, "j.db")
    old("ask lab.sopt --journal j.db")
    assert old.sql(cells, "j.db") == before
    assert Counter(run[5] for run in before if run[1] == "bench") == {"ok": 3, "failed": 1}


def test_its_sheet_and_its_trials_that_are_out_are_still_known(old):
    assert "Recorded 0 runs" in old("tell lab.sopt earlier.csv --journal j.db").out
    out = [(number, json.loads(design)) for number, design in old.sql("SELECT number, design FROM asked", "j.db")]
    assert len(out) == 3
    old.save("next.csv", [{"_trial": number, **design, "gain": 20} for number, design in out])
    assert "Recorded 3 runs" in old("tell lab.sopt next.csv --journal j.db").out


def test_a_changed_data_file_is_still_noticed(old):
    old.write("tilt.txt", "0.2")
    assert "tilt.txt" in old("solve budget.sopt --journal j.db", 2).err
