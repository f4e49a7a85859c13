"""No run of another simulator is taken for this one's, and no run is spent where nothing can have changed."""

import functools
import os
import random
import subprocess
import sys
from pathlib import Path

import pytest

import sopt
from sopt.runtime.sources.bound import CODE, bound_digests

FLAGS = "--method anneal"
MODEL = "param p = 1.0\nvar x in 1..6\nsimulator s(x, p) {{\n{}\nresponse y\n}}\nminimize y"


@pytest.fixture
def scaled(desk):
    """A program that opens `c.txt` by itself, and notes each call."""
    desk.write("m.sopt", MODEL.format('command "sh s.sh {{x}}"'))
    desk.write("s.sh", 'echo $1 >> calls; echo "y = $(($1 * $(cat c.txt)))"')
    desk.write("c.txt", "1")
    return desk


def solve(**arguments):
    return sopt.load("m.sopt").solve("anneal", **{"journal": "m.runs.db"} | arguments)


def test_a_file_nearby_that_changes_the_result_is_a_change(scaled):
    scaled.solve(FLAGS)
    scaled.write("c.txt", "-1")
    assert "'s' (c.txt; trial 1 gave y = " in scaled(f"solve m.sopt {FLAGS} --set p=2", 2).err
    assert len(scaled.lines("calls")) == 7
    assert scaled.solve(f"{FLAGS} --fresh")["objective"] == -6


def test_a_file_nearby_that_does_not_matter_costs_one_free_run_once(scaled):
    first = scaled.solve(FLAGS)
    scaled.write("notes.txt", "ask Ann")
    for _ in range(2):
        assert scaled.solve(FLAGS) == first | {"new_runs": 0}
        assert len(scaled.lines("calls")) == 7
    assert len(scaled.runs()) == 6


def test_our_own_files_and_those_that_runs_write_cost_nothing(scaled):
    scaled.write("calls", "")
    scaled(f"solve m.sopt {FLAGS} --report m.html --front front.csv")
    scaled("runs m.sopt --out runs.csv")
    scaled.edit("m.sopt", "minimize", "# a comment\nminimize")
    scaled.write("calls", "")
    os.utime("c.txt")
    scaled.solve(FLAGS)
    assert scaled.lines("calls") == []


@pytest.mark.parametrize("flags", ["--reuse", ""])
def test_reuse_and_a_journal_without_a_record_spend_nothing(scaled, flags):
    scaled.solve(FLAGS)
    scaled.write("c.txt", "2")
    if not flags:
        scaled.sql("DELETE FROM sources WHERE name LIKE 'folder:%' AND digest IS NOT NULL")
    scaled.solve(f"{FLAGS} {flags}")
    assert len(scaled.lines("calls")) == 6
    scaled.write("c.txt", "3")
    scaled("solve m.sopt", 2)


def test_a_check_run_that_fails_is_told_from_a_change(scaled):
    scaled.solve(FLAGS)
    Path("c.txt").rename("c.old")
    assert "had worked, and now fails" in scaled("solve m.sopt", 3).err
    Path("c.old").rename("c.txt")
    assert scaled.solve(FLAGS)["new_runs"] == 0


def test_the_check_run_has_the_recorded_seed_and_inputs(desk):
    table = "table t {\nname, size\na, 1.0\nb, 2.5\n}\nvar r in t\nvar w[i in 1..2] in 1.0..2.0 step 1"
    model, calls = sopt.parse(f"{table}\nsimulator s(r, w, t) {{\nstochastic\nresponse y\n}}\nminimize y", "."), []
    simulators = {"s": lambda **inputs: calls.append(repr(inputs)) or inputs["seed"] % 7}
    for _ in range(2):
        model.solve("anneal", 8, simulators=simulators, journal="j.db")
        desk.write("notes.txt", "")
    assert len(calls) == 9 and calls[-1] == calls[0]


@pytest.mark.parametrize("command", ["cat {{x}}.dat", "sh s.sh {{x}}"])
def test_a_file_of_one_design_is_noticed(desk, command):
    desk.write("m.sopt", MODEL.format(f'command "{command}"'))
    desk.write("s.sh", "cat $1.dat")
    for x in range(1, 7):
        desk.write(f"{x}.dat", str(x))
    desk.solve(FLAGS)
    desk.write("5.dat", "0")
    assert "5.dat" in desk("solve m.sopt", 2).err


def test_another_program_on_path_is_noticed(desk, monkeypatch, tmp_path_factory):
    program = tmp_path_factory.mktemp("bin") / "solver"
    monkeypatch.setenv("PATH", f"{program.parent}{os.pathsep}{os.environ['PATH']}")
    desk.write("m.sopt", MODEL.format('command "solver {{x}}"'))
    for script, status in [("echo $1", 0), ("echo $1 # faster", 0), ("echo -$1", 2)]:
        desk.write(program, f"#!/bin/sh\n{script}")
        program.chmod(0o755)
        desk(f"solve m.sopt {FLAGS}", status)


@pytest.mark.parametrize("after", [1, 3, 5])
@pytest.mark.parametrize(
    ("file", "text", "journal"),
    [
        ("s.sh", "echo -$1", "m.runs.db"),
        ("s.sh", "echo -$1", None),
        ("c.txt", "-1", "m.runs.db"),
        ("c.txt", "-1", None),
    ],
)
def test_a_change_during_a_solve_stops_it(scaled, file, text, after, journal):
    with pytest.raises(sopt.Error, match=f"{file}.* has changed during the solve"):
        solve(journal=journal, callback=lambda row: row["_trial"] == after and scaled.write(file, text))
    if journal:
        assert [float(run["y"]) > 0 for run in scaled.runs() if run["_state"] == "kept"] == [True] * after
        scaled("solve m.sopt", 2)
        assert solve(on_change="fresh").objective == -6


def test_notes_that_change_all_through_a_solve_cost_two_runs_at_most(scaled):
    scaled.edit("m.sopt", "1..6", "1..20")
    scaled.write("notes.txt", "")
    result = solve(callback=lambda row: row["_trial"] % 4 == 3 and scaled.write("notes.txt", str(row)))
    assert (result.status, result.runs, len(scaled.lines("calls"))) == ("optimal", 20, 22)
    assert solve().new_runs == 0 and len(scaled.lines("calls")) == 22


def test_a_stub_and_the_real_simulator_are_told_apart(scaled):
    solve(simulators={"s": lambda x, p: -x})
    assert solve(simulators={"s": lambda x, p: -x}).new_runs == 0
    scaled("solve m.sopt", 2)
    with pytest.raises(sopt.Error, match=r"the function's code.*\n.*on_change"):
        solve(simulators={"s": lambda x, p: x})
    assert solve(simulators={"s": lambda x, p: 0 - x}, on_change="reuse").new_runs == 0
    assert sopt.load("m.sopt").evaluate({"x": 2}, journal="m.runs.db", on_change="fresh").objective == 2
    with pytest.raises(sopt.Error, match="on_change must be"):
        solve(on_change="keep")


def test_binding_the_function_that_the_model_names_is_no_change(desk):
    desk.write("m.sopt", MODEL.format('python "s.py:f"'))
    desk.write("s.py", "def f(x, p): return x")
    solve()
    assert solve(simulators={"s": defined(Path("s.py").read_text(), "s.py")}).new_runs == 0


def test_a_value_that_a_bound_function_uses_is_checked_by_a_run(scaled):
    def scale(x, p, factor):
        return factor * x

    solve(simulators={"s": functools.partial(scale, factor=1)})
    with pytest.raises(sopt.Error, match="factor; trial 1 gave"):
        solve(simulators={"s": functools.partial(scale, factor=-1)})


def defined(source, file="<cell>"):
    scope = {"__name__": "__main__"}
    exec(compile(source, file, "exec"), scope)
    return scope["f"]


CALLER = "def g(x): return x + 1\nclass F:\n  def __call__(self, x): return [g(x) for _ in {'a', 'b'}][0]\nf = F()"


def test_code_is_followed_through_calls_but_comments_do_not_count():
    digests = bound_digests(defined(CALLER))
    assert bound_digests(defined(f"# note\n\n{CALLER}", "<other cell>")) == digests
    assert bound_digests(defined(CALLER.replace("+ 1", "+ 2")))[CODE] != digests[CODE]
    script = f"exec({CALLER!r})\nfrom sopt.runtime.sources.bound import bound_digests\nprint(bound_digests(f))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == f"{digests}\n"


def test_a_second_unit_stops_the_solve_in_a_later_command_too(desk):
    desk.write("m.sopt", MODEL.format('command "sh s.sh {{x}}"'))
    desk.write("s.sh", '[ $1 = 2 ] && echo "y = 1.2 s" || echo "y = 85$1 ms"')
    desk("try m.sopt x=1")
    for line in ("try m.sopt x=2", f"solve m.sopt {FLAGS}"):
        assert "gives 'y' in s, but earlier runs gave it in ms" in desk(line, 2).err
    assert {run["_state"] for run in desk.runs() if run["x"] == "2"} == {"void"}
    desk("try m.sopt x=2 --fresh")


@pytest.mark.filterwarnings("ignore:.*has a parameter 'seed'")
def test_a_function_that_draws_its_own_seed_is_not_taken_as_exact():
    model = sopt.parse(MODEL.format(""))
    assert model.solve("anneal", simulators={"s": lambda x, p, seed=None: x}).status == "optimal"
    with pytest.raises(sopt.Error, match=r"is random.*'stochastic'"):
        model.solve("anneal", simulators={"s": lambda x, p, seed=None: x + random.Random(seed).random()})


RIG = """
import numpy as np
class Rig:
    __slots__ = ("gain",)
    def __init__(self): self.gain = 2
    def __call__(self, x, p): return float(np.linalg.solve([[1]], [self.shifted(x)])[0])
    def shifted(self, x): return self.gain * x + 1
    def plot(self): return "red"
def solve(): return "budget 30"
f = Rig()
"""


def test_only_code_that_the_function_can_reach_is_a_change(scaled):
    solve(simulators={"s": defined(RIG)})
    assert bound_digests(defined(RIG.replace("30", "60"))) == bound_digests(defined(RIG))
    assert solve(simulators={"s": defined(RIG.replace("red", "blue"))}).new_runs == 0
    with pytest.raises(sopt.Error, match="the function's code"):
        solve(simulators={"s": defined(RIG.replace("x + 1", "x + 2"))})
    with pytest.raises(sopt.Error, match=r"gain.*trial 1 gave"):
        solve(simulators={"s": defined(RIG + "f.gain = 3")})


def test_a_network_of_values_is_walked_once():
    def function(length):
        nodes = [{"length": 1} for _ in range(30)]
        for node in nodes:
            node["neighbours"] = list(nodes)
        nodes[-1]["length"] = length
        return lambda: nodes

    assert bound_digests(function(1)) == bound_digests(function(1)) != bound_digests(function(2))


def test_a_notebook_that_runs_a_cell_again_makes_no_run(desk):
    cell = "calls = []\nclass C:\n  n = 0\ndef f(x, p):\n  calls.append(x); C.n += 1; return x"
    model, counts = sopt.parse(MODEL.format("")), []
    for turn in range(3):
        desk.write("results.txt", str(turn))
        function = defined(cell, f"<cell {turn}>")
        model.solve("anneal", simulators={"s": function}, journal="j.db")
        counts.append(len(function.__globals__["calls"]))
    assert counts == [6, 0, 0]
