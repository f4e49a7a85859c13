import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import approx_fprime

import sopt
from sopt.backends.acquisition.expected_improvement import Formulas, log_expected_excess
from sopt.backends.methods.bayes.region_schedule import RegionSchedule
from sopt.backends.regressors import Regressors
from sopt.backends.space import Space
from sopt.backends.surrogate.features import Features
from sopt.backends.surrogate.gaussian_process import Prior, Targets, misfit
from sopt.backends.surrogate.structured_kernel import StructuredKernel
from sopt.compiler.compile import compile_model

PLANE = "var x in 0..30\nvar z in 0..30\nsimulator s(x, z) { response y }\n"
MIXED = """
table parts {
name, size, drag
a, 1, 9
b, 2, 7
c, 4, 8
d, 9, 1
}
var part in parts
var rule in {"p", "q", "r"}
var w in 1..9
var h in 1..900
simulator s(part, rule, w, area = w * h) { response y ~ 1 / w, h }
minimize y
"""


def solve(text, simulate, tables=None, **settings):
    return sopt.parse(text, tables=tables).solve("bayes", simulators={"s": simulate}, **settings)


def bowl(x, z):
    return (x - 21) ** 2 + 3 * (z - 8) ** 2 + (x - 21) * (z - 8)


@pytest.fixture
def kernel_and_points():
    problem = compile_model(MIXED)
    space, (response,) = Space(problem.variables, problem.explicit_constraints), problem.responses
    designs = space.sample(12, np.random.default_rng(0))
    factors = Features(space, response.direct, response.derived, Regressors(response, space, print), designs)
    return StructuredKernel(factors), factors.points(designs)


def test_the_kernels_three_forms_agree(kernel_and_points):
    kernel, points = kernel_and_points
    parameters = kernel.prior.centre + np.random.default_rng(1).normal(0, 0.5, len(kernel.prior.centre))
    matrix = kernel.gram(points)(parameters)[0]
    assert kernel.against(parameters, points)(points) == pytest.approx(matrix)
    assert kernel.variance(parameters, points) == pytest.approx(matrix.diagonal())
    assert np.linalg.eigvalsh(matrix).min() > 0


def test_the_gradient_agrees_with_finite_differences(kernel_and_points):
    kernel, points = kernel_and_points
    rng = np.random.default_rng(2)
    prior = kernel.prior.joined(Prior.of((-4, 2, -30, 1), (-3, 2, -30, 1)))
    arguments = kernel.gram(points), Targets(rng.normal(size=12), np.zeros(12), np.full(12, 0.5), 0.7, 12), prior
    at = prior.centre + rng.normal(0, 0.3, len(prior.centre))
    numeric = approx_fprime(at, lambda parameters: misfit(parameters, *arguments)[0], 1e-6)
    assert misfit(at, *arguments)[1] == pytest.approx(numeric, abs=1e-3)


@pytest.mark.parametrize("z", [3.0, 0.0, -2.0, -4.99, -5.01, -12.0, -30.0])
def test_expected_improvement_agrees_with_its_integral(z):
    area = quad(lambda gain: gain * math.exp(gain * z - gain**2 / 2), 0, 40, epsabs=0)[0]
    assert log_expected_excess(np.array([z]))[0] == pytest.approx(math.log(area / math.sqrt(2 * math.pi)) - z * z / 2)


def test_only_simple_formulas_get_the_closed_form():
    def formulas(rest):
        return Formulas.of(compile_model("var x in 1..9\nsimulator s(x) {\nresponse p\nresponse q\n}\n" + rest))

    assert formulas("minimize x + p / x\nsubject to 2 * q <= x") == ([0, 1], True)
    assert formulas("minimize p * q") == ([None], False)
    assert formulas("minimize p\nsubject to p >= 1") == ([0, 0], False)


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


def test_a_stalled_search_looks_near_the_best_and_then_in_another_valley(monkeypatch):
    turns, expect = [], RegionSchedule.expect

    def recording(attention, design, scope, incumbent):
        turns.append((scope, design, incumbent.design))
        expect(attention, design, scope, incumbent)

    def valleys(x, z):
        return min(abs(x - 100) + abs(z - 100), 30 + abs(x - 20) + abs(z - 170))

    monkeypatch.setattr(RegionSchedule, "expect", recording)
    solve(PLANE.replace("0..30", "0..200 start 100") + "minimize y", valleys, budget=50)
    assert list(dict.fromkeys(scope for scope, *_ in turns)) == ["everywhere", "nearby", "elsewhere"]
    assert all(math.dist(design, (100, 100)) < 40 for scope, design, _ in turns if scope == "nearby")
    assert all(incumbent != (100, 100) for scope, _, incumbent in turns if scope == "elsewhere")
