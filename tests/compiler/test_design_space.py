"""The space of designs, against brute force where it is small and against known answers where it is not."""

import math
import random

import numpy as np
import pytest

from sopt.backends.explicit.optimum import best_design
from sopt.backends.solvers import milp
from sopt.backends.solvers.linear import rows_of, separable
from sopt.backends.space import Space, boxes, minimise
from sopt.backends.space.projection import Projector

HEADING = """
table parts {
  name, price
  a,    2.5
  b,    0.1
  c,    7
}
table steps {
  n, fee
  0, 4
  1, 1
  3, 2
}
var x in -2..3
var y in 1000.1..1000.5 step 0.1
var z in {1, 2, 5}
var on in bool
var part in parts
"""
TERMS = ["x", "(y - 1000)", "z", "on", "part.price", "x * x", "x / 3", "1 / x", "steps[x].fee", '(part == "b")']
TANGLED = ["x * z", "max(x, z)", "on * part.price", "abs(x - z)"]
OTHERS = ["x != 1", "on or z > 1", "on implies x >= 1", "x in {0, 3}", "not x + z < 3", "y <= 1000.3"]


def random_sum(rng, terms):
    return " + ".join(f"{rng.choice([1, -1, 2, 0.1, -0.3])} * {term}" for term in rng.sample(terms, rng.randint(1, 3)))


def random_models(count, terms):
    rng = random.Random(len(terms))
    for _ in range(count):
        conditions = [
            f"{random_sum(rng, terms)} {rng.choice(['<=', '>=', '<', '>', '<=', '=='])} {rng.choice([0, 1, 2, 0.3])}"
            if rng.random() < 0.8
            else rng.choice(OTHERS)
            for _ in range(rng.randint(1, 3))
        ]
        constraints = "".join(f"subject to c{index}: {text}\n" for index, text in enumerate(conditions))
        yield f"{HEADING}{constraints}{rng.choice(['minimize', 'maximize'])} {random_sum(rng, terms)}"


def test_listing_is_brute_force(compiled, grid):
    for text in random_models(150, TERMS + TANGLED):
        _, space = compiled(text)
        designs = grid(space)
        allowed = designs[space.allowed(designs)]
        assert space.listed.tolist() == allowed.tolist(), text
        assert space.proved_empty == (space.start is None) == (not len(allowed))
        assert space.start is None or space.allows(space.start)
        assert (space.violation(designs) == 0).tolist() == space.allowed(designs).tolist()


def test_halving_boxes_loses_no_design(compiled, grid, monkeypatch):
    monkeypatch.setattr(boxes, "_SMALL_ENOUGH", 0)
    for text in random_models(60, TERMS + TANGLED):
        _, space = compiled(text)
        found = boxes.candidates(space.sizes, [constraint.holds for constraint in space.constraints], 10**6)
        assert found[space.allowed(found)].tolist() == space.listed.tolist(), text


def test_the_milp_finds_what_brute_force_does(compiled):
    for text in random_models(120, TERMS):
        problem, space = compiled(text)
        assert all(rows_of(constraint.holds, space.sizes) for constraint in space.constraints), text
        loss = separable([(problem.objective.sign, problem.objective.node)], space.sizes)
        design, proved = milp.solve(space.sizes, space.rows, loss, 20)
        assert proved
        assert (design is None) == space.proved_empty, text
        if design is not None:
            assert space.allows(design), text
            assert problem.exact_loss(design) == pytest.approx(problem.explicit_loss(space.listed).min()), text


def test_a_conflict_is_a_smallest_one(compiled):
    conflicts = 0
    for text in random_models(100, TERMS + TANGLED):
        problem, space = compiled(text)
        if space.proved_empty:
            conflicts, names = conflicts + 1, set(space.conflict())
            assert Space(problem.variables, [c for c in problem.explicit_constraints if c.name in names]).proved_empty
            for name in names:
                rest = [c for c in problem.explicit_constraints if c.name in names - {name}]
                assert not Space(problem.variables, rest).proved_empty, text
    assert conflicts > 10


def test_better_than_keeps_the_strictly_better_designs(compiled):
    for text in random_models(60, TERMS + TANGLED):
        problem, space = compiled(text)
        if len(space.listed):
            losses = problem.explicit_loss(space.listed)
            bar = np.sort(losses)[len(losses) // 3]
            if abs(bar) > 1e-6:
                better = space.better_than(problem.objective, float(bar)).listed
                assert better.tolist() == space.listed[losses < bar - 1e-9].tolist(), text


THIN = {
    "ordered": "var x[i in 1..12] in 1..100\nsubject to x[i] < x[i + 1] for i in 1..11",
    "sum": "var x[i in 1..10] in 0..40\nsubject to sum(x) == 40",
    "huge": "var x[i in 1..20] in 1..10**9\nsubject to sum(i * x[i] for i in 1..20) == 12345678901",
    "mixture": "var x[i in 1..6] in 0..1 step 0.01\nsubject to sum(x) == 1\nsubject to x[1] * x[2] >= 0.05",
    "permutation": "var x[i in 1..12] in 1..12\nsubject to x[i] != x[j] for i in 1..12 for j in 1..i - 1",
    "ball": "var x[i in 1..30] in -50..50\nsubject to sum((x[i] - 20) ** 2 for i in 1..30) <= 900",
    "many": "var x[i in 1..1000] in 0..10\nsubject to sum(x) == 1234",
}


@pytest.mark.parametrize("text", THIN.values(), ids=THIN)
def test_thin_spaces_are_sampled_widely_and_without_a_solver(compiled, monkeypatch, text):
    monkeypatch.delattr(milp, "solve")
    _, space = compiled(f"{text}\nminimize x[1]")
    rng = np.random.default_rng(0)
    designs = space.sample(100, rng)
    assert space.listed is None and not space.proved_empty and space.allows(space.start)
    assert len(np.unique(designs, axis=0)) > 80
    assert np.mean(np.ptp(designs, axis=0) > 0) > 0.9
    for batch in (designs, space.nudge(designs[:5], rng), space.around(space.start, rng)):
        assert len(batch) and space.allowed(batch).all()


def test_the_start_keeps_to_start_values_in_a_large_space(compiled):
    _, space = compiled(
        "var a in 0..99 start 90\nvar x[i in 1..100] in 0..99\nsubject to a + sum(x) == 390\nminimize a"
    )
    assert space.start == (90, *[3] * 100)


def test_a_start_that_no_search_would_find_is_sampled(compiled):
    text = "var x[i in 1..6] in 0..10**6 start 1000 * i\nsubject to prod(x[i] + 7 for i in 1..6) % (10**12 + 39) == {}"
    _, space = compiled(text.format(math.prod(1000 * i + 7 for i in range(1, 7)) % (10**12 + 39)) + "\nminimize 0")
    designs = space.sample(5, np.random.default_rng(0))
    assert len(designs) == 5 and space.allowed(designs).all()


def test_a_solver_finds_what_projection_cannot(compiled, monkeypatch):
    monkeypatch.setattr(Projector, "project", lambda self, designs, *_: designs[:0])
    _, space = compiled("var x[i in 1..40] in 0..10**4\nsubject to x[i] + i == x[i + 1] for i in 1..39\nminimize 0")
    monkeypatch.setattr(Space, "listed", None)
    assert space.allows(space.start)


@pytest.mark.parametrize(
    ("condition", "count"),
    [
        ("x * y == 1001", 8),
        ("x * x + y * y == 65 * 65", 8),
        ("(x - 5000) ** 2 + (y - 777) ** 2 <= 2", 9),
        ("x / y < 0", 0),
    ],
)
def test_a_few_designs_in_a_large_box_are_listed(compiled, condition, count):
    _, space = compiled(f"var x in 1..10**9\nvar y in 1..10**9\nsubject to {condition}\nminimize x")
    assert len(space.listed) == count


def test_a_search_that_finds_nothing_proves_nothing(compiled):
    _, space = compiled("var x[i in 1..8] in 0..10**4\nsubject to sin(sum(x)) * cos(sum(x)) >= 0.6\nminimize 0")
    assert space.start is None and not space.proved_empty


@pytest.mark.parametrize(
    ("constraints", "names"),
    [
        ("c: x[i] < x[i + 1] for i in 1..11\nsubject to back: x[4] <= x[2]", ["c[2]", "c[3]", "back"]),
        ("odd: 2 * sum(x) == 1001\nsubject to x[1] <= x[2]", ["odd"]),
    ],
)
def test_linear_conflicts_are_named_in_large_spaces(compiled, constraints, names):
    _, space = compiled(f"var x[i in 1..12] in 0..10**4\nsubject to {constraints}\nminimize 0")
    assert space.start is None and space.proved_empty
    assert space.conflict() == names


def knapsack(count):
    rng = random.Random(0)
    items = [(weight, weight + rng.randint(0, 20)) for weight in rng.choices(range(20, 90), k=count)]
    best = [0] * 1001
    for weight, value in items:
        best = [max(best[room], best[room - weight] + value) if room >= weight else best[room] for room in range(1001)]
    rows = "".join(f"{index}, {weight / 10}, {value}\n" for index, (weight, value) in enumerate(items))
    text = f"table t {{\nid, weight, value\n{rows}}}\nvar x[i in t] in bool\nmaximize sum(i.value * x[i] for i in t)"
    return f"{text}\nsubject to sum(i.weight * x[i] for i in t) <= 100", -best[-1]


XY = "var x in 0..10**9\nvar y in 0..10**9\n"


@pytest.mark.parametrize(
    ("text", "loss"),
    [
        knapsack(60),
        (f"{XY}maximize 3 * x + 2 * y\nsubject to x + y < 1_500_000_001", -4_000_000_000),
        (f"{XY}minimize x + y\nsubject to 7 * x + 11 * y == 10**9", 90_909_092),
        (f"{XY}maximize x\nsubject to 0.1 * x + 0.2 * y < 30_000.3\nsubject to y >= 1", -300_000),
        (f"{XY}var on in bool\nminimize 5 * on - x\nsubject to x <= 10**8 * on\nsubject to x <= 3", 0),
        (f"{XY}minimize 1e-18 * x - 2e-18 * y\nsubject to y <= x + 5\nsubject to x <= 10", -2e-17),
        (f"{XY}minimize (x - 123_456) ** 2 + (y - x - 7) ** 2 + 1", 1),
        ("var x in 0..2**61\nvar y in 0..2**61\nmaximize x - y", -(2**61)),
        ("var x[i in 1..20] in bool\nmaximize sum(x[i] != x[i + 1] for i in 1..19)", -19),
    ],
    ids=range(9),
)
def test_a_model_without_a_simulator_is_solved_exactly(compiled, text, loss):
    problem, space = compiled(text)
    design, proved = best_design(problem, space, np.random.default_rng(0), seconds=30)
    assert proved and space.allows(design)
    assert problem.exact_loss(design) == pytest.approx(loss, rel=1e-13, abs=0)


def test_minimise_passes_over_excluded_designs(compiled):
    problem, space = compiled("var x in 0..99\nvar y in 0..99\nsubject to x + y >= 50\nminimize 2 * x + y")
    rng = np.random.default_rng(0)
    assert minimise(space, problem.explicit_loss, rng) == (0, 50)
    assert minimise(space, problem.explicit_loss, rng, exclude={(0, 50), (0, 51), (1, 49)}) in {
        (0, 52),
        (1, 50),
        (2, 48),
    }
