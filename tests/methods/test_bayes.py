import math
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from scipy.integrate import quad

import sopt
from sopt.backends.acquisition.expected_excess import log_expected_excess
from sopt.compiler.compile import compile_model

PLANE = "var x in 0..30\nvar z in 0..30\nsimulator s(x, z) { response y }\n"


def solve(text, simulate, tables=None, **settings):
    return sopt.parse(text, tables=tables).solve("bayes", simulators={"s": simulate}, **settings)


def bowl(x, z):
    return (x - 21) ** 2 + 3 * (z - 8) ** 2 + (x - 21) * (z - 8)


@pytest.mark.parametrize("z", [3.0, 0.0, -2.0, -4.99, -5.01, -12.0, -30.0])
def test_expected_improvement_agrees_with_its_integral(z):
    area = quad(lambda gain: gain * math.exp(gain * z - gain**2 / 2), 0, 40, epsabs=0)[0]
    assert log_expected_excess(np.array([z]))[0] == pytest.approx(math.log(area / math.sqrt(2 * math.pi)) - z * z / 2)


def test_only_simple_formulas_get_the_closed_form():
    def is_simple(rest):
        return compile_model(
            "var x in 1..9\nsimulator s(x) {\nresponse p\nresponse q\n}\n" + rest
        ).is_linear_in_responses

    assert is_simple("minimize x + p / x\nsubject to 2 * q <= x")
    assert not is_simple("minimize p * q") and not is_simple("minimize x\nsubject to p ^ 2 <= 1")


@pytest.mark.parametrize("acquisition", ["ei", "pi"])
def test_a_bowl_of_961_designs_takes_few_runs(acquisition):
    assert solve(PLANE + "minimize y", bowl, budget=20, options={"acquisition": acquisition}).objective == 0


@pytest.mark.parametrize(("factor", "offset"), [(1e-18, 0), (1e12, 0), (1, 1e9)])
def test_the_responses_unit_does_not_matter(factor, offset):
    result = solve(PLANE + "minimize y", lambda x, z: offset + factor * bowl(x, z), budget=20)
    assert result.design == {"x": 21, "z": 8}


def test_no_run_goes_to_a_design_whose_cost_already_loses():
    text = PLANE + "minimize 2 * x + 3 * z\nsubject to y <= 9"
    result, cheapest = solve(text, lambda x, z: 80 / (1 + x) + 50 / (1 + z), budget=25), math.inf
    for run in result.history:
        assert run["_objective"] < cheapest
        cheapest = run["_objective"] if run["_feasible"] else cheapest
    assert cheapest == min(2 * x + 3 * z for x in range(31) for z in range(31) if 80 / (1 + x) + 50 / (1 + z) <= 9)


def test_it_learns_where_runs_fail():
    def simulate(x, z):
        if x + z > 33:
            raise RuntimeError("diverged")
        return (x - 25) ** 2 + (z - 22) ** 2

    result = solve(PLANE + "minimize y", simulate, budget=40)
    assert result.objective <= 100  # the best that works is 98, on the edge of the failures
    assert sum(run["_outcome"] == "failed" and run["x"] + run["z"] > 38 for run in result.history) <= 6


def test_levels_that_span_decades():
    series = ", ".join(f"{base * 10**power:g}" for power in range(5) for base in (1, 1.5, 2.2, 3.3, 4.7, 6.8))
    text = f"set e6 = {{{series}}}\nvar r in e6\nvar c in e6\nsimulator s(r, c) {{ response y }}\nminimize y"
    result = solve(text, lambda r, c: math.log(r / 22) ** 2 + math.log(r * c / (22 * 470)) ** 2, budget=16)
    assert result.design == {"r": 22, "c": 470}


def test_two_useful_columns_are_found_among_two_hundred():
    cells = np.random.default_rng(3).normal(size=(400, 200))
    rows = [{"name": f"r{i}", **{f"c{j}": cell for j, cell in enumerate(row)}} for i, row in enumerate(cells.tolist())]
    text = 'table parts from "parts.csv"\nvar part in parts\nsimulator s(part) { response y }\nminimize y'
    result = solve(text, lambda part: 2 * part["c17"] + part["c140"], {"parts": rows}, budget=40)
    assert result.objective == (2 * cells[:, 17] + cells[:, 140]).min()


def test_right_regressors_save_runs():
    def runs(terms):
        text = f"var x[i in 1..4] in 1..12\nsimulator s(x) {{ response y {terms} }}\nminimize sum(x)\nsubject to y <= 1"
        return solve(text, lambda x: sum(9 * i / size**3 for i, size in x.items()), target=18, budget=60).runs

    assert runs("~ 1 / x[i]^3 for i in 1..4") < runs("") < 60


def test_runs_in_flight_are_allowed_for():
    study = sopt.parse(PLANE + "minimize y").study("bayes")
    for _ in range(5):
        trials = [study.ask() for _ in range(4)]
        assert len({tuple(trial.inputs.values()) for trial in trials}) == 4
        for trial in trials:
            study.tell(trial, bowl(**trial.inputs))
    assert study.result().objective == 0


def valleys(x, z):
    return min(abs(x - 100) + abs(z - 100), 30 + abs(x - 20) + abs(z - 170))


def test_a_reopened_study_a_resumed_solve_and_an_unbroken_one_choose_alike(tmp_path):
    model = sopt.parse(PLANE.replace("0..30", "0..200 start 90") + "minimize y")

    def designs(journal, budgets):
        for budget in budgets:
            result = model.solve("bayes", budget, simulators={"s": valleys}, journal=tmp_path / journal)
        return [(run["x"], run["z"]) for run in result.history]

    asked = []
    for _ in range(28):
        study = model.study("bayes", journal=tmp_path / "asked.db")
        trial = study.ask()
        study.tell(trial, valleys(**trial.inputs))
        asked.append(tuple(trial.inputs.values()))
    assert asked == designs("unbroken.db", [28]) == designs("resumed.db", [5, 13, 26, 28])


def test_the_journal_says_which_part_proposed_each_run(tmp_path):
    solve(PLANE + "minimize y", bowl, budget=12, journal=tmp_path / "j.db")
    with closing(sqlite3.connect(tmp_path / "j.db")) as journal:
        parts = [part for (part,) in journal.execute("SELECT part FROM runs JOIN proposers USING (number)")]
    assert len(parts) == 12 and parts[0] == "start" and {"local", "global"} & set(parts)


@pytest.mark.parametrize("row", [{"x": 72.5, "k": 2}, {"x": 110, "k": 2}, {"x": 70, "k": 5}])
@pytest.mark.filterwarnings("ignore")
def test_it_proposes_after_a_result_that_is_no_allowed_design(row):
    text = "var x in 40..100 step 10\nvar k in 1..5\nsimulator s(x, k) { response y }\nmaximize y\nsubject to k <= 4"
    study = sopt.parse(text).study()
    study.add([row | {"y": 3}])
    assert study.ask().design["k"] <= 4


@pytest.mark.filterwarnings("error")
def test_a_limit_behind_a_condition_gives_no_numerical_warning(tmp_path):
    text = "var x in 1..30\nsimulator s(x) {\nresponse y\nresponse z\n}\nminimize y\nsubject to x >= 25 implies z <= 3"
    result = solve(text, lambda x: {"y": (x - 9) ** 2, "z": x / 4}, budget=10)
    result.report(tmp_path / "report.html")
    assert result.design == {"x": 9}


def test_a_reopened_study_chooses_the_same_plates(tmp_path):
    def trials(journal, reopens):
        found, study = [], None
        for _ in range(4):
            study = (
                study if study and not reopens else sopt.parse(PLANE + "minimize y").study(journal=tmp_path / journal)
            )
            for trial in study.ask_batch(2, same=["z"]):
                study.tell(trial, bowl(**trial.inputs))
                found.append(trial.design)
        return found

    assert trials("kept.db", False) == trials("reopened.db", True)


MIXED = "var x in 0.0..1.0\nvar n in 1..9\nsimulator s(x, n) {{\n{}\nresponse a\nresponse b\n}}\n"


def test_a_best_design_on_both_a_bound_and_a_limit_is_found():
    text = MIXED.format("") + "minimize a\nsubject to b <= 0"
    result = solve(text, lambda x, n: {"a": (x - 0.3) ** 2 + n, "b": 3 - x * n}, budget=30, target=3.5)
    assert result.design == {"x": 1, "n": 3}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_noisy_objective_may_be_undefined_at_every_predicted_mean(seed):
    def simulate(x, n, seed):
        return dict(zip("ab", np.random.default_rng(seed).normal([-0.5, 0], 1)))

    assert (
        solve(MIXED.format("stochastic") + "minimize log(a)\nsubject to b <= 2", simulate, budget=12, seed=seed).runs
        <= 12
    )


@pytest.mark.parametrize("unit", [1e-20, 1e100])
@pytest.mark.filterwarnings("error")
def test_responses_of_any_size_give_no_numerical_warning(unit):
    result = solve(PLANE + "minimize y", lambda x, z: unit * (1 + bowl(x, z)), budget=20)
    assert result.design == {"x": 21, "z": 8} and result.outlook["chance"] < 1
