"""`sopt try` and `Model.evaluate`, and how a later solve compares its answer with the design that was tried."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import sopt

MODEL = """
    var x in 1..9 start 2
    var coat in {"none", "Zinc"}
    var n[i in 1..2] in 1..3
    simulator s(x, coat, n) {
      python "s.py:s"
      response cost
      response sag
    }
    minimize cost
    subject to stiff: sag <= 5
    subject to fits: x + n[1] <= 10
"""
SIMULATOR = """
    def s(x, coat, n):
        return {"cost": x + n[1] + n[2] + (coat == "Zinc"), "sag": 20 / x}
"""
NOISY = "var x in 1..5\nsimulator s(x) {\n stochastic\n response y\n response w\n}\nmaximize y\nsubject to w <= 4.5"


@pytest.fixture
def shop(desk):
    desk.write("m.sopt", MODEL)
    desk.write("s.py", SIMULATOR)
    return desk


def tried(shop, values, status=0):
    return json.loads(shop(f"try m.sopt {values} --json", status).out)


def noisy(x, seed):
    y, w = np.random.default_rng(seed).normal(size=2)
    return {"y": 3 * x + y, "w": x + 0.2 * w}


def test_the_output_is_that_of_a_solve(shop):
    result = tried(shop, "x=5 coat=zinc n=3 n[2]=1")
    assert (result["status"], result["feasible"], result["objective"], result["new_runs"]) == ("evaluated", True, 10, 1)
    assert result["design"] == {"x": 5, "coat": "Zinc", "n": {"1": 3, "2": 1}}
    assert result.keys() <= shop.solve("--method local --budget 20").keys()
    assert tried(shop, "x=5 coat=Zinc n[1]=3 n[2]=1")["new_runs"] == 0


def test_a_variable_that_is_left_out_takes_its_start_and_a_miss_exits_with_1(shop):
    result = tried(shop, "", 1)
    assert (result["design"]["x"], result["feasible"], result["responses"]["sag"]["mean"]) == (2, False, 10)


def test_a_value_for_a_variable_that_is_off_gets_a_warning(desk):
    desk.write("m.sopt", "var ribbed in bool\nvar ribs in 1..5 when ribbed\nminimize ribs")
    warned = desk("try m.sopt ribbed=false ribs=4 --json")
    assert json.loads(warned.out)["design"]["ribs"] is None and "ribs is used only when ribbed" in warned.err
    assert not desk("try m.sopt ribbed=true ribs=4").err and not desk("try m.sopt ribbed=false").err


def test_a_design_that_breaks_an_explicit_constraint_is_not_run(shop):
    ended = shop("try m.sopt x=9 n=2", 1)
    assert "fits" in ended.out and not shop.runs()
    assert "fits" in shop("try m.sopt x=9 n=2 --json", 1).err


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ("x=4.4", "not one of its levels, 1..9; the nearest is 4"),
        ("coat=zink", "did you mean 'Zinc'?"),
        ("coats=none", "no variable 'coats'; did you mean 'coat'?"),
        ("x", "NAME=VALUE"),
        ("x=4 --runs 0", "runs"),
    ],
)
def test_wrong_values_are_refused(shop, values, cause):
    assert cause in shop(f"try m.sopt {values}", 2).err


def test_a_later_solve_uses_the_run_and_compares_its_answer_with_the_last_design(shop):
    tried(shop, "x=9 n=1")
    tried(shop, "x=8 n=2 coat=Zinc")
    shop("report m.sopt")
    result = shop.solve("--method local")
    assert (result["objective"], result["tried"]["objective"], result["tried"]["difference"]["mean"]) == (6, 13, -7)
    assert len({run["_inputs"] for run in shop.runs()}) == len(shop.runs())
    assert "better by 7 (54 %)" in shop("solve m.sopt --method local").out
    shop("report m.sopt")
    assert "better by 7 (54 %)" in Path("m.html").read_text("utf-8")


def test_under_noise_there_are_ten_runs_and_the_difference_has_an_interval(tmp_path):
    model, common = sopt.parse(NOISY), {"simulators": {"s": noisy}, "journal": tmp_path / "j.db"}
    first = model.evaluate({"x": 2}, **common)
    assert (first.status, first.runs, first.responses["y"].n, first.feasible) == ("evaluated", 10, 10, True)
    assert model.evaluate({"x": 2}, runs=14, **common).new_runs == 4
    result = model.solve("anneal", 60, **common)
    gap = result.to_dict()["tried"]["difference"]
    assert result.design == {"x": 4} and 0 < gap["low"] < 6 < gap["high"] < 8


def test_a_design_on_its_limit_is_seldom_called_feasible():
    model = sopt.parse(NOISY.replace("4.5", "4"))
    verdicts = [
        model.evaluate({"x": 4}, simulators={"s": lambda x, seed, shift=shift: noisy(x, seed + shift)}).feasible
        for shift in range(60)
    ]
    assert sum(verdicts) <= 7


def test_a_design_that_was_run_by_hand_is_judged_by_its_told_results(desk):
    desk.write("m.sopt", "var x in 1..9\nsimulator s(x) { response y }\nminimize y")
    assert "sopt tell" in desk("try m.sopt x=3", 3).err
    desk.write("old.csv", "x,y\n3,8\n")
    desk("tell m.sopt old.csv")
    assert tried(desk, "x=3")["objective"] == 8
    desk.write("old.csv", "x,y\n3,8\n4,6\n")
    assert "better by 2 (25 %)" in desk("tell m.sopt old.csv").out


def test_a_model_without_a_simulator_is_evaluated_by_its_formulas():
    result = sopt.parse("var x in 1..9\nminimize (x - 4) ** 2").evaluate({"x": np.int64(7)})
    assert (result.status, result.objective, result.runs, result.feasible) == ("evaluated", 9, 0, True)


def test_a_second_design_is_compared_with_the_first_and_a_report_still_shows_the_search(shop):
    shop.solve("--method local")
    tried(shop, "x=8 n=2")
    assert "cost is worse by 1 (8.3 %): 13 against 12" in shop("try m.sopt x=8 n=2 coat=Zinc").out
    shop("report m.sopt")
    assert "better by 7 (54 %)" in Path("m.html").read_text("utf-8")


def test_every_scenario_is_run_with_options_that_are_off_and_several_objectives(tmp_path):
    model = sopt.parse(
        """
        var wall in 0.5..4.0
        var ribbed in bool
        var ribs in 1..5 when ribbed
        simulator s[load in 1..3](wall, ribs, load) { response sag }
        minimize mass: wall + ribs
        maximize stiffness: 1 / sag[3]
        subject to sag[load] <= 2 for load in 1..3
        """
    )
    common = {"simulators": {"s": lambda wall, ribs, load: load / (wall + ribs)}, "journal": tmp_path / "j.db"}
    model.evaluate({"wall": 3, "ribbed": True, "ribs": 1}, **common)
    weak = model.evaluate({"wall": 0.75, "ribbed": False, "ribs": None}, **common)
    assert (weak.feasible, weak.runs, weak.design["ribs"]) == (False, 3, None)
    assert [each.mean for each in weak.responses["sag"].values()] == pytest.approx([4 / 3, 8 / 3, 4])
    differences = weak.to_dict()["tried"]["differences"]
    assert [each["mean"] for each in differences.values()] == pytest.approx([-3.25, 0.25 - 4 / 3])
    assert str(pickle.loads(pickle.dumps(weak))) == str(weak)


def test_a_failed_run_is_named_and_made_again_by_the_next_try(tmp_path):
    model = sopt.parse("var x in 1..9\nsimulator s(x) { response y }\nminimize y")
    failed = model.evaluate({"x": 1}, simulators={"s": lambda x: 1 / 0}, journal=tmp_path / "j.db")
    assert (failed.status, failed.feasible) == ("evaluated", False) and "division by zero" in str(failed)
    again = model.evaluate({"x": 1}, simulators={"s": lambda x: 5}, journal=tmp_path / "j.db", on_change="reuse")
    assert again.objective == 5
