"""Runs every method on continuous, logarithmic and conditional variables, and on a mixture."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import sopt
from sopt.backends.methods.registry import METHODS

BUDGET = 600


class Case(NamedTuple):
    """A model, its simulator, and an objective that only a search at a fine step reaches."""

    text: str
    simulate: Callable
    target: float
    position: Callable = lambda **inputs: list(inputs.values())  # of a run, with each range about 1 long
    allowed: Callable = lambda **inputs: True


def cooling(cooler, fins, gap):
    if cooler == "none":
        return 3 + (gap - 0.8) ** 2
    return (fins - 9) ** 2 / 10 + (gap - 0.31) ** 2


CASES = {
    "a bowl with a whole number": Case(
        "var a in 0.0..1.0\nvar b in -1.0..1.0\nvar n in 0..6\nsimulator s(a, b, n) { response y }\nminimize y",
        lambda a, b, n: (a - 0.137) ** 2 + 2 * (b - 0.618) ** 2 + (n - 4) ** 2 / 20,
        target=1e-5,
    ),
    "an optimum on a limit": Case(
        "var a in 0.2..2.0\nvar b in 0.2..2.0\nsimulator s(a, b) { response y }\nminimize a + b\nsubject to y >= 0.64",
        lambda a, b: a * b,
        target=1.6 * 1.002,
    ),
    "nine decades, and six in whole numbers": Case(
        "var rate in 1e-9..1.0 log\nvar n in 1..1000000 log\nsimulator s(rate, n) { response y }\nminimize y",
        lambda rate, n: math.log(rate / 3e-7) ** 2 + math.log(n / 40) ** 2,
        target=math.log(1.05) ** 2,
        position=lambda rate, n: [math.log(rate) / 21, n],
    ),
    "a mixture whose best lies on a face": Case(
        "var x[i in 1..4] in 0.0..1.0\nsimulator s(x) { response y }\nminimize y\nsubject to sum(x) == 1",
        lambda x: (x[1] - 0.53) ** 2 + (x[2] - 0.16) ** 2 + (x[3] - 0.31) ** 2 + x[4] / 2,
        target=1e-4,
        position=lambda x: list(x.values()),
        allowed=lambda x: abs(sum(x.values()) - 1) <= 1e-9 and min(x.values()) >= 0,
    ),
    "a variable that is off at the start": Case(
        'var cooler in {"none", "finned"} start "none"\nvar fins in 2..12 when cooler == "finned"\n'
        "var gap in 0.0..1.0\nsimulator s(cooler, fins, gap) { response y }\nminimize y",
        cooling,
        target=1e-5,
        position=lambda cooler, fins, gap: [cooler == "none", fins, gap],
        allowed=lambda cooler, fins, gap: (fins == 0) == (cooler == "none"),
    ),
}
every_method = pytest.mark.parametrize("method", [name for name in METHODS if name != "bayes"])  # auto uses it


def solve(text, simulate, method, budget=BUDGET, **settings):
    calls = []

    def recording(**inputs):
        calls.append(inputs)
        return simulate(**inputs)

    return sopt.parse(text).solve(method, budget, simulators={"s": recording}, **settings), calls


@pytest.mark.parametrize("name", CASES)
@every_method
def test_the_target_is_reached_and_no_run_differs_only_by_rounding(method, name):
    case = CASES[name]
    result, calls = solve(case.text, case.simulate, method, target=case.target)
    assert result.feasible and result.objective <= case.target
    assert all(case.allowed(**inputs) for inputs in calls)
    assert pdist(np.array([case.position(**inputs) for inputs in calls], float)).min(initial=1) > 1e-9


@every_method
def test_a_search_that_has_converged_does_not_run_its_best_design_again(method):
    text = "var x[i in 1..2] in 0.0..1.0\nsimulator s(x) { response y }\nminimize y\nsubject to sum(x) == 1"
    result, calls = solve(text, lambda x: (x[1] - 0.3) ** 2, method, budget=12 if method in ("auto", "gam") else 25)
    assert result.status != "optimal" and result.objective < 1e-3
    assert pdist([list(inputs["x"].values()) for inputs in calls]).min() > 1e-9


@every_method
def test_designs_that_differ_only_in_variables_that_are_off_are_one_design(method):
    text = "var on in bool\nvar n in 1..5 when on\nvar k in 1..3 when n > 3\nsimulator s(on, n, k) { response y }\n"
    result, calls = solve(text + "minimize y", lambda on, n, k: abs(n - 4) + abs(k - 3), method, budget=30)
    assert result.design == {"on": True, "n": 4, "k": 3}
    assert len({tuple(inputs.values()) for inputs in calls}) == len(calls) <= 1 + 3 + 2 * 3
