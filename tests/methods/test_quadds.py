"""`quadds` on whole models."""

import itertools
import os
from pathlib import Path

import cvxpy
import numpy as np
import pytest

import sopt

DATA = Path(os.environ.get("SOPT_DATA", "data")).absolute()
VARIANTS = ("lp", "sdp", "fn")
PAIR = "table parts { name }\nvar x[i in 1..2] in parts"


def solve(declarations, simulate, goal="minimize y", cells=None, body="", inputs="x", **settings):
    text = f"{declarations}\nsimulator s({inputs}) {{\n{body or 'response y'}\n}}\n{goal}"
    rows = [] if cells is None else [{"name": k, "a": a, "b": b} for k, (a, b) in enumerate(cells.tolist())]
    model = sopt.parse(text, tables={"parts": rows} if rows else None)
    return model.solve("quadds", simulators={"s": simulate}, **settings)


def scattered(count):
    return np.random.default_rng(0).random((count, 2))


def misfit(x):
    return sum((row["a"] - 0.3 * i) ** 2 + np.exp(row["b"] * (-1) ** i) for i, row in x.items())


def least(cells, function):
    rows = [{"a": a, "b": b} for a, b in cells]
    return min(function({1: first, 2: second}) for first, second in itertools.product(rows, repeat=2))


def rugged(x):
    return np.sin(40 * x[1]["a"] + 25 * x[2]["b"])


@pytest.mark.parametrize("variant", VARIANTS)
def test_each_variant_finds_the_best_of_ten_thousand_pairs_in_few_runs(variant):
    best = least(scattered(100), misfit)
    result = solve(PAIR, misfit, cells=scattered(100), options={"variant": variant}, budget=50, target=best)
    assert result.objective == pytest.approx(best)


@pytest.mark.parametrize("variant", VARIANTS)
def test_it_visits_everything_and_proves_the_optimum_among_repeated_and_collinear_rows(variant):
    cells = np.outer([0, 1, 1, 2, 3, 3], [0.1, 0.2])
    result = solve(PAIR, rugged, cells=cells, options={"variant": variant})
    assert (result.status, result.runs) == ("optimal", 36)
    assert result.objective == pytest.approx(least(cells, rugged))


def test_a_solver_that_always_fails_does_not_end_the_search(monkeypatch):
    def fail(*_, **__):
        raise cvxpy.SolverError

    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    result = solve(PAIR, rugged, cells=scattered(6))
    assert (result.status, result.objective) == ("optimal", least(scattered(6), rugged))


def test_the_units_of_a_column_do_not_matter():
    def designs(unit):
        seen = []

        def simulate(x):
            seen.append([row["name"] for row in x.values()])
            return misfit({i: {"a": row["a"] / unit, "b": row["b"]} for i, row in x.items()})

        solve(PAIR, simulate, cells=scattered(30) * [unit, 1], budget=20)
        return seen

    assert designs(1) == designs(2**30)


def test_each_shape_is_compiled_once(monkeypatch):
    programs, solve_one = [], cvxpy.Problem.solve
    monkeypatch.setattr(cvxpy.Problem, "solve", lambda self, **how: programs.append(self) or solve_one(self, **how))
    solve(PAIR, misfit, cells=scattered(30), budget=25)
    assert len(programs) > 20 and len(set(map(id, programs))) == 2
    assert all(program.is_dpp() for program in set(programs))


def test_a_range_of_a_billion_levels():
    result = solve("var x[i in 1..2] in 0..10^9", lambda x: (x[1] - 123456789) ** 2 + (x[2] - 7e8) ** 2, budget=40)
    assert result.design["x"] == pytest.approx({1: 123456789, 2: 7e8}, abs=1000)


def test_an_explicit_cost_stays_exact_beside_a_response():
    goal = "minimize y + 50 * sum(x[i] % 7 for i in 1..2)"
    result = solve("var x[i in 1..2] in 0..200", lambda x: (x[1] - 30) ** 2 + (x[2] - 90) ** 2, goal, budget=15)
    assert result.design["x"] == {1: 28, 2: 91}


def test_an_equality_among_many_variables():
    goal = "minimize y\nsubject to sum(x[i] for i in 1..8) == 72"
    result = solve(
        "var x[i in 1..8] in 0..30", lambda x: sum((x[i] - 2 * i) ** 2 for i in x), goal, budget=60, target=0
    )
    assert result.objective == 0


def test_more_limits_than_have_underestimators_of_their_own():
    goal = "minimize sum(x[i] for i in 1..6)\nsubject to y[i] <= 1 for i in 1..6"
    body = "response y[i in 1..6]"
    result = solve("var x[i in 1..6] in 1..12", lambda x: {"y": {i: i / x[i] for i in x}}, goal, body=body, target=21)
    assert result.feasible and result.objective == 21


@pytest.mark.parametrize(("terms", "budget"), [("1 / x[i]^3", 20), ("sin(9 * x[i])", 100)])
def test_regressors_help_and_wrong_ones_do_not_mislead(terms, budget):
    def sag(x):
        return 61 / x[1] ** 3 + 37 / x[2] ** 3 + 19 / x[3] ** 3

    best = min(sum(x) for x in itertools.product(range(1, 11), repeat=3) if sag(dict(enumerate(x, 1))) <= 1)
    goal, body = "minimize x[1] + x[2] + x[3]\nsubject to y <= 1", f"response y ~ {terms} for i in 1..3"
    result = solve("var x[i in 1..3] in 1..10", sag, goal, body=body, budget=budget, target=best)
    assert result.feasible and result.objective == best


def test_labels_booleans_and_failed_runs():
    def simulate(x, rule, spare, fixed):
        if x > 14 or rule == "lifo":
            raise RuntimeError("diverged")
        return (x - 13) ** 2 + 3 * (rule != "spt") + 2 * spare

    declarations = 'var x in 0..30\nvar rule in {"fifo", "lifo", "spt"}\nvar spare in bool\nvar fixed in {4}'
    result = solve(declarations, simulate, inputs="x, rule, spare, fixed", target=0)
    assert result.design == {"x": 13, "rule": "spt", "spare": False, "fixed": 4}


def test_it_ends_when_no_design_gives_the_simulator_a_new_input():
    result = solve("var x in 0..4\nvar z in 0..10^7", lambda x: (x - 3) ** 2, "minimize y + abs(z - 5000) / 10^7")
    assert (result.status, result.runs, result.design["x"]) == ("converged", 5, 3)


def test_noise():
    def simulate(x, seed):
        return 10 / x[1] + 20 / x[2] + np.random.default_rng([seed, *x.values()]).normal(0, 0.05)

    goal, body = "minimize x[1] + x[2]\nsubject to y <= 5.3", "stochastic\nresponse y"
    result = solve("var x[i in 1..2] in 1..15", simulate, goal, body=body, budget=120)
    assert result.feasible and result.objective <= 13
    assert 10 / result.design["x"][1] + 20 / result.design["x"][2] <= 5.3


@pytest.mark.parametrize("file", ["steel/W_shapes.csv", "direct_arylation/ligand.csv"])
def test_real_tables_load_untouched(file):
    if not (DATA / file).exists():
        pytest.skip("the public data sets are not here")
    text = f'table t from "{file}"\nvar x[i in 1..6] in t\nsimulator s(x) {{\nresponse y\n}}\nminimize y'
    column = "area" if "steel" in file else "ligand_molar_mass_MEAN"
    result = sopt.parse(text, DATA).solve("quadds", 25, simulators={"s": lambda x: sum(r[column] for r in x.values())})
    values = [run["y"] for run in result.history]
    assert result.runs == 25 and result.objective < 0.9 * min(values[:5])
