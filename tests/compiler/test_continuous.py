"""Continuous and logarithmic domains, the spaces that they make, and models that are solved without a run."""

import math
import random

import numpy as np
import pytest

import sopt
from sopt.backends.space import minimise
from sopt.compiler.continuous import continuous_range

RANGES = [
    (0.5, 4.0, False),
    (-math.pi, math.e, False),
    (1e6, 1e6 + 1, False),
    (-1e300, 1e300, False),
    (1e-300, 3e-300, False),
    (1e-6, 0.1, True),
    (1 / 3, 2.0, True),
    (1e-200, 1e200, True),
]
MIXTURE = "var x[i in 1..5] in 0.0..1.0\nsubject to sum(x) == 1\n"


@pytest.mark.parametrize(("low", "high", "log"), RANGES)
def test_levels_values_and_coordinates_agree(low, high, log):
    domain = continuous_range(low, high, log)
    assert 1e7 < domain.size < 2**53
    shares = np.r_[0, np.sort(np.random.default_rng(0).random(200)), 1]
    levels = domain.level_at(shares)
    values = [domain.value(level) for level in levels.tolist()]
    assert (values[0], values[-1]) == (low, high) and values == sorted(set(values))
    assert [domain.level_of(value) for value in values] == levels.tolist()
    np.testing.assert_allclose(domain.values(levels), values, rtol=1e-15)
    np.testing.assert_allclose(domain.coordinates(levels)[:, 0], shares, atol=1e-7)
    expected = np.exp(np.log(low) + shares * (np.log(high) - np.log(low))) if log else low + shares * (high - low)
    np.testing.assert_allclose(values, expected, rtol=1e-10)
    assert domain.level_of(high * 1.001) is None and domain.locate(high * 1.001 if high < 1e100 else high) >= levels[-1]


@pytest.mark.parametrize("log", [False, True])
def test_typed_decimals_are_levels(log):
    domain, rng = continuous_range(1e-6, 100.0, log), random.Random(0)
    for value in (float(f"{rng.randrange(10**5, 10**6)}e{rng.randint(-11, -4)}") for _ in range(300)):
        assert domain.value(domain.level_of(value)) == value


@pytest.mark.parametrize("written", ["1..1000000", "0.5..5000 step 0.5", "{1, 3, 10, 30, 100, 300, 1000}"])
def test_log_changes_the_geometry_and_not_the_levels(compiled, written):
    _, space = compiled(f"set s = {written}\nvar plain in s\nvar x in s log\nminimize x")
    plain, domain = space.domains
    low, high = domain.value(0), domain.value(domain.size - 1)
    assert (plain.log, plain.size, plain.value(3)) == (False, domain.size, domain.value(3))
    assert domain.value(domain.middle) == pytest.approx(math.sqrt(low * high), rel=0.06)
    levels = np.array([0, 1, 2, domain.size - 2, domain.size - 1])
    assert domain.level_at(domain.coordinates(levels)).tolist() == levels.tolist()
    assert np.mean(space.sample(2000, np.random.default_rng(0))[:, 1] < domain.middle) == pytest.approx(0.46, abs=0.07)


def test_neighbours_are_at_the_given_scale(compiled):
    _, space = compiled("var a in 0.0..10.0\nvar b in 1e-4..1.0 log\nvar c in 0..100\nvar d in {1, 2, 4}\nminimize a")
    near = [[d.value(level) for level in d.neighbours(d.middle, 0.25).tolist()] for d in space.domains]
    assert near == [[2.5, 7.5], [pytest.approx(1e-3), pytest.approx(0.1)], [25, 75], [1, 4]]
    assert space.domains[2].neighbours(0, 1e-9).tolist() == [1]


def test_a_mixture_is_sampled_evenly_and_reaches_its_faces_and_corners(compiled):
    problem, space = compiled(f"{MIXTURE}minimize 0")
    shares = space.polytope.values(space.sample(4000, np.random.default_rng(0)))
    assert np.abs(shares.sum(axis=1) - 1).max() < 1e-12
    used = np.sum(shares > 1e-12, axis=1)
    assert np.all(np.bincount(used)[1:] > 100) and np.all(np.sum(shares == 1, axis=0) > 10)
    assert np.mean(shares[used == 5] > 0.5) == pytest.approx(0.5**4, abs=0.01)
    assert problem.values_of(space.start) == {"x": dict.fromkeys(range(1, 6), 0.2)}


THIN = {
    "mixture": MIXTURE,
    "bounded": "var x[i in 1..4] in 0.05 * i..0.1 * i + 0.1 continuous\nsubject to sum(x) == 1.2\n",
    "two sums": f"{MIXTURE}subject to sum(i * x[i] for i in 1..5) == 4.5\nsubject to x[4] <= 2 * x[3]\n",
    "traces": "var x[i in 1..3] in 1e-9..1.0 log\nsubject to sum(x) == 1\n",
    "units": "var x[i in 1..3] in 0..1000 ** i continuous\nsubject to x[1] + x[2] / 3 + x[3] / 7 == 500\n",
    "at most": "var x[i in 1..9] in 0.0..1.0\nsubject to sum(x) < 1\n",
    "ordered": "var x[i in 1..10] in 0.0..1.0\nsubject to x[i] + 0.05 <= x[i + 1] for i in 1..9\n",
    "with a count": "var x[i in 1..3] in 0.0..1.0\nvar n in 0..30\nsubject to sum(x) + 0.1 * n == 2\n",
    "optional": "var x[i in 1..3] in 0.1..0.9 when i == 1 or b[i]\nvar b[i in 2..3] in bool\nsubject to sum(x) == 1\n",
    "implied": "var x[i in 1..3] in 0.0..1.0\nvar on in bool\nsubject to on implies sum(x) == 1\nsubject to on\n",
    "curved": f"{MIXTURE}subject to x[1] * x[2] >= 0.22\n",
}


@pytest.mark.parametrize("text", THIN.values(), ids=THIN)
def test_linear_constraints_are_kept_by_samples_and_moves(compiled, text):
    _, space = compiled(f"{text}minimize 0")
    rng = np.random.default_rng(0)
    designs = space.sample(100, rng)
    assert space.listed is None and not space.proved_empty and space.allows(space.start)
    assert len(np.unique(designs, axis=0)) > 70 and np.all(np.ptp(space.polytope.values(designs), axis=0) > 0.02)
    moved, near = space.nudge(designs, rng, 0.2), space.around(space.start, rng)
    assert np.mean(space.squared_distances(near, space.start) > 1e-24) == 1 and len(near) > 20
    assert np.mean(np.any(moved != designs, axis=1)) > 0.9
    for design in np.concatenate([designs, moved, near[:50]]):
        assert space.allows(tuple(design.tolist()))
        matrix, limits, is_equality = space.polytope.at(design)
        gaps = matrix @ space.polytope.values(design[None])[0] - limits
        assert len(gaps) and np.all(np.where(is_equality, np.abs(gaps), gaps) <= 1e-9 * np.maximum(np.abs(limits), 1))


def test_projection_onto_a_simplex_is_the_nearest_point(compiled):
    _, space = compiled(f"{MIXTURE}minimize 0")
    points = np.random.default_rng(0).random((50, 5))
    designs = space.polytope.with_values(np.zeros((50, 5), np.int64), points)
    ranked = -np.sort(-points, axis=1)
    shifts = ((np.cumsum(ranked, axis=1) - 1) / np.arange(1, 6)).max(axis=1, keepdims=True)
    points_above = points.sum(axis=1) > 1
    found = space.polytope.values(space.project(designs))
    np.testing.assert_allclose(found[points_above], np.maximum(points - shifts, 0)[points_above], atol=1e-12)
    assert np.all(space.project(designs, held=np.arange(5) == 0)[:, 0] == designs[:, 0])


def test_minimise_searches_a_mixture(compiled):
    problem, space = compiled(f"{MIXTURE}minimize sum((x[i] - max(0, i - 2) / 6) ** 2 for i in 1..5)")
    design = minimise(space, problem.explicit_loss, np.random.default_rng(0))
    assert space.allows(design) and problem.exact_loss(design) < 1e-6


XY = "var x in 0.0..10.0\nvar y in 0.0..10.0\n"


@pytest.mark.parametrize(
    ("text", "status", "objective", "design"),
    [
        (
            f"{XY}maximize 3 * x + 5 * y\nsubject to x <= 4\nsubject to 2 * y <= 12\nsubject to 3 * x + 2 * y <= 18",
            "optimal",
            36,
            {"x": 2, "y": 6},
        ),
        (
            f"{XY}maximize x + y\nsubject to 3 * x + y <= 1\nsubject to x + 7 * y <= 1",
            "optimal",
            0.4,
            {"x": 0.3, "y": 0.1},
        ),
        (f"{XY}minimize x\nsubject to 3 * x - y == 1", "optimal", 1 / 3, {"y": 0}),
        (f"{XY}minimize x - y", "optimal", -10, {"x": 0, "y": 10}),
        (f"{XY}minimize x + y\nsubject to x + 2 * y > 3", "optimal", 1.5, {"x": 0}),
        (f"{XY}var n in 0..9\nmaximize x + 2.5 * n\nsubject to x + 2 * n <= 7.5", "optimal", 9, {"x": 1.5, "n": 3}),
        (
            "var x in 0.0..1e6\nvar y in 1e-9..1e3 log\nminimize x + 2 * y\nsubject to x + y >= 0.5",
            "optimal",
            0.500000001,
            {"y": 1e-9},
        ),
        (
            "var built[p in 1..3] in bool\nvar flow[p in 1..3] in 2.0..8.0 when built[p]\n"
            "minimize sum(10 * built[p] + p * flow[p] for p in 1..3)\nsubject to sum(flow) == 9.5",
            "optimal",
            31.5,
            {"flow": {1: 7.5, 2: 2, 3: None}},
        ),
        (f"{XY}minimize 100 * (y - x ** 2) ** 2 + (1 - x) ** 2 + 1", "converged", 1, {"x": 1, "y": 1}),
        (f"{XY}var b in bool\nminimize 3 * b - x\nsubject to b or x <= 2", "converged", -7, {"x": 10, "b": True}),
        (f"{XY}minimize x + 2 * y\nsubject to x * y >= 1", "converged", 2 * math.sqrt(2), {}),
        (f"{XY}minimize max(abs(x - pi), abs(y - x / 2)) + 1", "converged", 1, {}),
        (
            f"{MIXTURE}minimize sum(x[i] ** 2 / i for i in 1..5)",
            "converged",
            1 / 15,
            {},
        ),
        (
            f"{XY}var n in 1..20\nminimize n + x + y\nsubject to n * x * y >= 130",
            "converged",
            5 + 2 * math.sqrt(26),
            {"n": 5},
        ),
        (
            "var x in 1e-9..1e6 log\nvar y in 0.0..1e6\nminimize x / 1e-7 + 1e-7 / x + y + 9 / y",
            "converged",
            8,
            {"x": 1e-7, "y": 3},
        ),
    ],
    ids=range(15),
)
def test_a_model_without_a_simulator_is_exact_if_linear_and_else_right_to_many_digits(text, status, objective, design):
    result = sopt.parse(text).solve()
    assert (result.status, result.feasible) == (status, True)
    assert result.objective == pytest.approx(objective, rel=1e-9)
    assert {name: result.design[name] for name in design} == design


@pytest.mark.parametrize(
    ("constraints", "names"),
    [
        ("a: x + y == 25\nsubject to b: x <= 3", ["a"]),
        (
            "a: x + y <= 5\nsubject to b: x - y >= 2\nsubject to c: 2 * y - x >= 0\nsubject to d: x <= 9",
            ["a", "b", "c"],
        ),
        ("a: x < y\nsubject to b: y <= x", ["a", "b"]),
        ("a: x * y >= 101", ["a"]),
    ],
)
def test_conflicts_among_continuous_variables_are_named(compiled, constraints, names):
    _, space = compiled(f"{XY}minimize x\nsubject to {constraints}")
    assert space.start is None and space.proved_empty
    assert space.conflict() == names


@pytest.mark.parametrize(
    ("text", "design"),
    [
        ("var x in -1.0..2.0\nvar fins in 2..5 when x >= 2.0\nminimize x - fins", {"x": 2.0, "fins": 5}),
        ("var x in 0.0..5.0\nvar fins in 2..5 when x > 2.0\nmaximize x - 3 * fins", {"x": 2.0, "fins": None}),
        ("var x in 0.0..5.0\nminimize x - (3 if 2 * x >= 4 else 0)", {"x": 2.0}),
        ("var x in 0.0..5.0\nminimize abs(x - 1)\nsubject to x * x >= 4", {"x": 2.0}),
    ],
)
def test_no_answer_lies_inside_a_rounding_tolerance(text, design):
    assert sopt.parse(text).solve().design == design


@pytest.mark.parametrize("limits", ["sum(w) == 100", "sum(w) <= 100", "sum(w) == 100\nsubject to w[3] <= w[4]"])
def test_a_mixture_has_no_dust(compiled, limits):
    _, space = compiled(f"var w[i in 1..6] in 0.0..100.0\nminimize w[1]\nsubject to {limits}")
    rng = np.random.default_rng(0)
    dusty = np.column_stack([rng.dirichlet([1, 1], 200) * 100, 10 ** rng.uniform(-13, -8, (200, 4))])
    designs = space.project(space.polytope.with_values(np.zeros((200, 6), np.int64), dusty))
    assert space.allowed(designs).all() and not designs[:, 2:].any()
    shares = space.polytope.values(np.concatenate([space.around(design, rng) for design in designs[:20]]))
    assert shares[shares > 0].min() > 1e-7
