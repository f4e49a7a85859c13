"""Runs the papers' methods on several objectives, and checks the subproblems that they solve."""

import itertools
import random

import numpy as np
import pytest

import sopt
from sopt.backends.methods.genetic import _crowding_distances
from sopt.backends.methods.shared.scalarisation import _widest_gap

METHODS = ("gam", "seqreg", "quadds", "local", "anneal", "genetic")
every_method = pytest.mark.parametrize("method", METHODS)

GRID = "var x in 0..5\nvar z in 0..4\nsimulator s(x, z) {\nresponse p\nresponse q\n}\n"


def bowls(x, z):
    if (x, z) == (2, 2):
        raise sopt.Infeasible
    return {"p": (x - 1) ** 2 + (z - 1) ** 2, "q": (x - 4.2) ** 2 + 1.5 * (z - 3) ** 2}


CASES = {  # the objectives and limits, and the same in Python: the losses, or `None` if a design is not feasible
    "two responses": ("minimize a: p\nmaximize b: -q", lambda x, z, p, q: (p, q)),
    "a cost and a limit": (
        "minimize a: q\nminimize b: 3 * x + 2 * z\nsubject to p <= 9",
        lambda x, z, p, q: (q, 3 * x + 2 * z) if p <= 9 else None,
    ),
    "three objectives": ("minimize a: p\nminimize b: q\nmaximize c: z", lambda x, z, p, q: (p, q, -z)),
    "one that is constant": ("minimize a: 0 * p\nminimize b: q", lambda x, z, p, q: (0, q)),
}


def true_front(losses_of):
    designs = [design for design in itertools.product(range(6), range(5)) if design != (2, 2)]
    feasible = {design: np.array(losses) for design in designs if (losses := losses_of(*design, **bowls(*design)))}
    return {d for d, own in feasible.items() if not any(all(o <= own) and any(o < own) for o in feasible.values())}


@pytest.mark.parametrize("name", CASES)
@every_method
def test_a_small_front_is_that_of_brute_force(method, name):
    text, losses_of = CASES[name]
    result = sopt.parse(GRID + text).solve(method, budget=40, simulators={"s": bowls})
    assert {tuple(member.design.values()) for member in result.front} == true_front(losses_of)


@every_method
def test_a_concave_front_is_found_from_end_to_end(method):
    text = "var x in 0..40\nvar z in 0..40\nsimulator s(x, z) { response y }\nminimize a: x\nminimize b: y"
    budget = {"gam": 30, "quadds": 50}.get(method, 200)
    simulators = {"s": lambda x, z: 1600 - x**2 + 5 * (z - 13) ** 2}
    result = sopt.parse(text).solve(method, budget, simulators=simulators)
    on_front = sorted(member.design["x"] for member in result.front if abs(member.design["z"] - 13) <= 1)
    assert np.diff([0, *on_front, 40]).max() <= 10


@every_method
def test_under_noise_the_compromise_is_confirmed_and_truly_feasible(method):
    text = "var x in 1..6\nvar z in 1..4\nsimulator s(x, z) {\nstochastic\nresponse y\n}\n"
    text += "minimize cost: 2 * x + 3 * z\nminimize wait: y\nsubject to y <= 6.2"

    def simulate(x, z, seed):
        return 12 / x + 4 / z + random.Random(f"{x} {z} {seed}").gauss(0, 0.05)

    result = sopt.parse(text).solve(method, budget=60, simulators={"s": simulate})
    assert result.feasible and len(result.front) >= 3
    assert 12 / result.design["x"] + 4 / result.design["z"] <= 6.2


def test_the_subproblems_take_the_ends_first_and_then_limit_the_other_objective():
    text = "var x in 0..40\nsimulator s(x) { response y }\nminimize cost: x\nmaximize gain: y"
    rows = sopt.parse(text).solve("local", budget=12, simulators={"s": lambda x: x**0.5}).steps["subproblems"]
    assert [(row["objective"], row["limits"]) for row in rows[:2]] == [("cost", None), ("gain", None)]
    assert rows[2]["limits"].startswith("gain >= ") and rows[3]["limits"].startswith("cost <= ")


def test_a_limit_aims_at_the_widest_gap_that_has_not_been_searched():
    front, ranges, rng = np.array([[0.0], [4.0], [10.0]]), np.array([10.0]), np.random.default_rng(0)
    first = _widest_gap(front, [], ranges, rng)
    assert [*first, *_widest_gap(front, [first], ranges, rng)] == pytest.approx([7, 2], abs=0.3)


def test_the_crowding_distance_is_the_gap_between_neighbours():
    front = np.array([[0.0, 10, 5], [1, 6, 5], [4, 0, 5], [3, 5, 5]])
    assert _crowding_distances(front).tolist() == pytest.approx([np.inf, 3 / 4 + 5 / 10, np.inf, 3 / 4 + 6 / 10])
