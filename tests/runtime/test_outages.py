"""A simulator or a machine that is out of order is never held against the designs."""

import errno
import os
from collections import Counter
from pathlib import Path

import pytest

import sopt

MODEL = "var x in 1..500\nsimulator s(x) {{\n{}\nresponse y\n}}\nminimize y"
FLAGS = "--method anneal --budget 40"


def states(desk):
    return Counter(run["_state"] for run in desk.runs())


@pytest.mark.parametrize(("noise", "workers"), [("", 1), ("stochastic\n", 1), ("retries 1\n", 1), ("", 2)])
def test_a_licence_outage_stops_the_solve_and_costs_nothing(bowl, noise, workers):
    bowl.edit("m.sopt", "response y", f"{noise}response y")
    bowl.write("broken", "len(open('calls').readlines()) > 8")
    ended = bowl(f"solve m.sopt {FLAGS} --workers {workers}", 3)
    assert "no licence" in ended.err and "worked before" in ended.err
    assert len(bowl.lines("calls")) <= 8 + 5 + 4
    assert not any(run["_state"] == "kept" and run["_outcome"] == "failed" for run in bowl.runs())
    kept = states(bowl)["kept"]
    bowl(f"solve m.sopt {FLAGS}", 3)
    assert states(bowl)["kept"] == kept
    Path("broken").unlink()
    result = bowl.solve(FLAGS)
    assert (result["runs"], result["new_runs"]) == (40, 40 - kept)


def test_the_designs_of_an_outage_are_run_again_and_can_be_proved_best(bowl):
    bowl.edit("m.sopt", "0..40", "0..3")
    bowl.write("broken", "len(open('calls').readlines()) > 3")
    bowl("solve m.sopt --method anneal", 3)
    Path("broken").unlink()
    result = bowl.solve("--method anneal")
    assert (result["status"], result["design"], result["runs"]) == ("optimal", {"a": 3, "b": 2}, 16)


def test_designs_that_fail_by_themselves_cost_one_check_that_is_not_charged():
    calls = []

    def simulate(x):
        calls.append(x)
        return x if x == calls[0] or len(calls) > 9 else 1 / 0

    result = sopt.parse(MODEL.format("")).solve("genetic", 20, simulators={"s": simulate})
    assert (result.status, result.runs, len(result.history)) == ("budget", 20, 20)
    assert len(calls) == 21 and calls[6] == calls[0] and len(set(calls)) == 20


def test_an_outage_in_the_last_runs_is_noticed_too():
    calls = []

    def simulate(x):
        calls.append(x)
        return x if len(calls) <= 15 else 1 / 0

    with pytest.raises(sopt.SimulatorError, match="stopped working"):
        sopt.parse(MODEL.format("")).solve("genetic", 20, simulators={"s": simulate})


@pytest.mark.parametrize(
    "fault", [MemoryError(), *(OSError(code, os.strerror(code)) for code in (errno.EMFILE, errno.ENOSPC, errno.ENOMEM))]
)
def test_a_fault_of_the_machine_is_not_the_designs(tmp_path, fault):
    model, calls = sopt.parse(MODEL.format("").replace("500", "6")), []

    def simulate(x):
        calls.append(x)
        if len(calls) == 3:
            raise fault
        return x

    with pytest.raises(sopt.SimulatorError, match="the machine that runs 's' has"):
        model.solve("anneal", simulators={"s": simulate}, journal=tmp_path / "j.db")
    result = model.solve("anneal", simulators={"s": simulate}, journal=tmp_path / "j.db")
    assert (result.status, result.runs, len(calls)) == ("optimal", 6, 7)


def test_a_program_can_report_a_full_disk(desk):
    desk.write("m.sopt", MODEL.format('command "sh s.sh {{x}}"'))
    desk.write("s.sh", "echo 'write error: No space left on device' >&2; exit 1")
    assert "has a full disk" in desk(f"solve m.sopt {FLAGS}", 3).err
    assert states(desk) == {"void": 1}


def test_an_outage_is_not_charged_in_any_scenario(tmp_path):
    model = sopt.parse("var x in 1..500\nsimulator s[c in 1..3](x, c) { response y }\nminimize sum(y[c] for c in 1..3)")
    calls = []

    def simulate(x, c):
        calls.append(x)
        return x + c if len(calls) <= 10 else 1 / 0

    with pytest.raises(sopt.SimulatorError, match="'s' has stopped working"):
        model.solve("anneal", 40, simulators={"s": simulate}, journal=tmp_path / "j.db")
    mended = {"s": lambda x, c: x + c}
    result = model.solve("anneal", 40, simulators=mended, journal=tmp_path / "j.db", on_change="reuse")
    assert result.new_runs == 30 and {row["_outcome"] for row in result.history} == {"ok"}


@pytest.mark.parametrize("method", ["genetic", "anneal"])
def test_one_scenario_can_have_an_outage_by_itself(method, tmp_path):
    calls, broken = [], ["cold"]

    def simulate(x, weather):
        calls.append(x)
        if weather in broken and len(calls) > 8:
            raise FileNotFoundError("cold.dat")
        return 200 / x if weather == "hot" else 100 / x

    model = sopt.parse(
        'var x in 1..200\nsimulator s[weather in {"hot", "cold"}](x, weather) { response y }\n'
        "minimize x + sum(y)\nsubject to max(y) <= 50"
    )
    settings = {"simulators": {"s": simulate}, "budget": 400, "journal": tmp_path / "j.db"}
    with pytest.raises(sopt.SimulatorError, match="has stopped working: 5 runs"):
        model.solve(method, **settings)
    broken.clear()
    result = model.solve(method, **settings)
    assert result.design == {"x": 17} and all(run["_outcome"] == "ok" for run in result.history)


def test_a_scenario_that_works_does_not_hide_one_that_is_out(tmp_path):
    calls = []

    def simulate(x, weather, seed):
        calls.append(x)
        return 1 / (weather == "hot" or len(calls) < 6)

    model = sopt.parse(
        'var x in 1..200\nsimulator s[weather in {"hot", "cold"}](x, weather) {\nstochastic\nresponse y\n}\n'
        "minimize sum(y)"
    )
    with pytest.raises(sopt.SimulatorError, match=r"'s\[cold\]' has stopped working: 5 runs"):
        model.solve("anneal", simulators={"s": simulate}, budget=200)
