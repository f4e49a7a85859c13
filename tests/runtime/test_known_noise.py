"""A simulator whose runs disagree is treated as stochastic."""

import random

import pytest

import sopt

MODEL = "var x in 1..4\nsimulator s(x) { response y }\nminimize x\nsubject to y <= 5"
pytestmark = pytest.mark.filterwarnings("ignore:runs of 's.*' with the same inputs")


def told(journal, first, second):
    study = sopt.parse(MODEL).study(journal=journal)
    study.add([{"x": 1, "y": first}, {"x": 1, "y": second}, {"x": 2, "y": 1}])
    return study


@pytest.mark.parametrize("pair", [(3.14159265, 3.14159), (0, 1e-17)])
def test_rounding_is_no_noise(pair):
    assert told(None, *pair).result().status == "optimal"


def test_a_study_claims_nothing_and_gives_no_seed():
    study = told(None, 0.5, 9)
    result = study.result()
    assert result.status != "optimal" and not (result.feasible and result.design == {"x": 1})
    trial = study.ask()
    study.tell(trial, {"y": 1})
    assert trial.seed is None and study.result().runs == 4


@pytest.mark.parametrize("method", ["auto", "local"])
def test_a_solve_confirms_its_answer_on_new_runs_and_gives_no_seed(method, tmp_path):
    rng, model = random.Random(0), sopt.parse(MODEL)
    settings = {"simulators": {"s": lambda x: rng.gauss([7, 2, 1, 0][x - 1], 0.5)}, "journal": tmp_path / "j.db"}
    told(settings["journal"], 0.5, 9)
    result = model.solve(method, budget=60, **settings)
    assert result.status != "optimal" and result.feasible and result.design == {"x": 2}
    assert any(run["_purpose"] == "confirm" for run in result.history) and result.responses["y"].high < 5
    again = model.solve(method, budget=60, **settings)
    assert (again.new_runs, again.design, again.responses["y"].n) == (0, result.design, result.responses["y"].n)
    tried = model.evaluate({"x": 1}, **settings)
    assert tried.new_runs == 10 and not tried.feasible
