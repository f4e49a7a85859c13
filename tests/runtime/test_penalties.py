"""A value that several designs return, and that dwarfs the rest, never wins and meets no limit."""

import pickle
import random

import pytest

import sopt

PLANE = "var a in 0..12\nvar b in 0..12\nsimulator s(a, b) {{\n{}response y\n}}\n"
LINE = "var x in 1..8\nsimulator s(x) { response y }\n"


def bowl(a, b):
    return -999999 if a + b > 14 else (a - 7) ** 2 + (b - 4) ** 2 + 5


def outcomes(goal, values):
    study = sopt.parse(LINE + goal).study("local")
    study.add([{"x": x, "y": y} for x, y in enumerate(values, 1)])
    return study.result()


@pytest.mark.parametrize("method", ["bayes", "gam", "seqreg", "quadds", "local", "anneal", "genetic"])
def test_every_method_answers_with_a_result(method):
    model = sopt.parse(PLANE.format("").replace("0..12", "0..12 start 8") + "minimize y")
    result = model.solve(method, budget=30, simulators={"s": bowl})
    assert result.objective == min(bowl(run["a"], run["b"]) for run in result.history if run["a"] + run["b"] <= 14)
    penalised = [run for run in result.history if run["a"] + run["b"] > 14]
    assert len(penalised) > 1 and all(run["_outcome"] == "failed" and "-999999" in run["_message"] for run in penalised)


@pytest.mark.parametrize(
    ("goal", "values", "best"),
    [
        ("minimize y", [7, -999999, 5, -999999], 3),
        ("maximize y", [1e30, 1e30, 5, 7], 4),
        ("maximize y * y", [-999999, -999999, 5, 7], 4),
        ("minimize y", [-1, -1, 3e-4, 2e-4], 4),
        ("minimize y", [-1e30, -999999, 5, -1e30, -999999, 1e30, 1e30, 6], 3),
        ("minimize x\nsubject to y <= 6", [-999999, -999999, 7, 5], 4),
        ("minimize y", [7, -999999, 5, 6], 2),  # a single extreme value
        ("minimize y", [0, 0, 5e6, 6e6], 1),  # a plateau at 0
        ("maximize y", [0, 0, 5000, 5000], 3),
        ("maximize y", [1e-9, 1e-5, 1, 1], 3),  # a share that levels off
        ("maximize y", [1, 1e6, 1e6, 2, 9e5], 2),  # a penalty until the last run
    ],
)
def test_what_is_a_penalty(goal, values, best):
    assert outcomes(goal, values).design == {"x": best}


@pytest.mark.parametrize(
    ("goal", "penalty", "status"),
    [
        ("minimize y", 1e30, "optimal"),
        ("minimize abs(y - 5)", 999999, "optimal"),
        ("minimize x\nsubject to 2 <= y <= 6", 1e30, "optimal"),
        ("minimize y", -1e30, "converged"),
        ("minimize x\nsubject to y <= 6", -999999, "converged"),
    ],
)
def test_only_a_penalty_that_loses_leaves_a_proof(goal, penalty, status):
    result = sopt.parse(LINE + goal).solve(simulators={"s": lambda x: penalty if x < 4 else x + 1})
    assert (result.status, result.design) == (status, {"x": 4})


def test_a_penalty_in_one_scenario_meets_no_limit():
    model = sopt.parse("var x in 1..8\nsimulator s[k in 1..2](x, k) { response y }\nminimize x\nsubject to max(y) <= 9")
    assert model.solve(simulators={"s": lambda x, k: -999999 if x < 4 and k == 2 else x}).design == {"x": 4}


def test_a_penalty_on_some_seeds_is_left_out_of_the_mean():
    def simulate(a, b, seed):
        rng = random.Random(f"{a} {b} {seed}")
        return -999999 if rng.random() < 0.1 else 50 + a + b + rng.random()

    result = sopt.parse(PLANE.format("stochastic\n") + "minimize y").solve(
        "local", budget=120, simulators={"s": simulate}
    )
    assert result.objective == pytest.approx(50.5 + sum(result.design.values()), abs=0.5)


def test_the_journal_a_try_and_a_pickle_agree(tmp_path):
    model = sopt.parse(LINE + "minimize y")
    settings = {"simulators": {"s": lambda x: -999999 if x < 4 else x}, "journal": tmp_path / "j.db"}
    first, again = model.solve(**settings), model.solve(**settings)
    assert again.new_runs == 0 and first.design == again.design == pickle.loads(pickle.dumps(first)).design == {"x": 4}
    assert not model.evaluate({"x": 1}, **settings).feasible


def test_runs_that_failed_by_a_penalty_can_be_retried(desk):
    desk.write("m.sopt", 'var x in 1..8\nsimulator s(x) {\npython "f.py:f"\nresponse y\n}\nminimize y')
    desk.write("f.py", "import os\ndef f(x):\n    return -999999 if x < 4 and 'MENDED' not in os.environ else x")
    assert desk.solve()["design"] == {"x": 4}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MENDED", "1")
        results = desk.solve("--retry-failed"), desk.solve()
    assert [(each["status"], each["design"]) for each in results] == [("optimal", {"x": 1})] * 2
