"""The front of a model without a simulator."""

from itertools import pairwise, product

import numpy as np
import pytest

import sopt
from sopt.backends.data.pareto import non_dominated
from sopt.backends.explicit import linear_front
from sopt.backends.space import Space
from sopt.compiler.compile import compile_model


def weighted(weights):
    return " + ".join(f"{weight!r} * x[{index}]" for index, weight in enumerate(weights.tolist(), 1))


@pytest.mark.parametrize("seed", range(6))
def test_the_sweep_equals_brute_force_with_ties(seed, monkeypatch):
    monkeypatch.setattr(linear_front, "_MAX_TABULATED", 2 if seed % 2 else 200)
    rng = np.random.default_rng(seed)
    cost, gain, load = rng.integers(1, 4, (3, 4)) * [[1], [(1, 0.1, 1)[seed // 2]], [1]]
    gain = np.sqrt(gain) if seed >= 4 else gain
    text = f"var x[i in 1..4] in 0..2\nminimize cost: 7 + {weighted(cost)}\nmaximize gain: {weighted(gain)}\n"
    problem = compile_model(f"{text}subject to {weighted(load)} <= 6")
    designs, proved = linear_front.linear_front(problem, Space(problem.variables, problem.explicit_constraints), 60)

    allowed = np.array([x for x in product(range(3), repeat=4) if load @ x <= 6])
    front = allowed[non_dominated(np.column_stack([allowed @ cost, -allowed @ gain]))]
    assert proved and sorted(designs) == sorted(map(tuple, front.tolist()))


def test_a_knapsack_that_is_too_large_to_list_gets_its_whole_front():
    gains = np.random.default_rng(0).permutation(np.arange(1, 41))
    text = f"var x[i in 1..40] in 0..1\nminimize count: sum(x)\nmaximize gain: {weighted(gains)}\n"
    result = sopt.parse(text + "subject to sum(x) <= 8").solve()
    assert result.status == "optimal"
    expected = [{"count": count, "gain": sum(range(41 - count, 41))} for count in range(9)]
    assert [member.objectives for member in result.front] == expected


def test_a_front_beyond_the_stated_size_is_sampled_and_not_called_complete(monkeypatch):
    monkeypatch.setattr(linear_front, "MAX_DESIGNS", 3)
    result = sopt.parse("var x in 0..1000000000\nminimize low: x\nmaximize high: x").solve()
    assert result.status == "converged" and len(result.front) == 50
    assert [result.front[end].design["x"] for end in (0, -1)] == [0, 10**9]


def test_a_continuous_front_is_sampled_exactly():
    result = sopt.parse(
        "var a in 0.0..4.0\nvar b in 0.0..4.0\nminimize f: a\nminimize g: b\nsubject to a + 2 * b >= 4"
    ).solve()
    points = [tuple(member.objectives.values()) for member in result.front]
    assert result.status == "converged" and len(points) == 50 and [points[0], points[-1]] == [(0, 2), (4, 0)]
    assert [a + 2 * b for a, b in points] == pytest.approx([4] * 50)


def test_a_nonlinear_front_is_searched_from_end_to_end(monkeypatch):
    monkeypatch.setattr("sopt.runtime.search.explicit_front._DIRECTIONS", 3)
    text = "var a in 0.0..2.0\nvar b in -1.0..1.0\nminimize f: a^2 + b^2\nminimize g: (a - 1)^2 + b^2"
    result = sopt.parse(text).solve()
    designs = [member.design for member in result.front]
    assert result.status == "converged" and len(designs) >= 5
    assert [designs[0]["a"], designs[-1]["a"]] == pytest.approx([0, 1], abs=1e-3)
    assert all(abs(design["b"]) < 0.02 for design in designs) and all(p["a"] < q["a"] for p, q in pairwise(designs))
