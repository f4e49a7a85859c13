"""Conditional variables, against brute force."""

import random

import numpy as np
import pytest

from sopt.backends.solvers import milp
from sopt.backends.solvers.linear import separable
from sopt.backends.space import minimise
from sopt.compiler.graph.tape import Tape

HEADING = """
table fans {
  name,  flow
  small, 2.5
  large, 5
}
var fins in 2..5 when cooler == "finned"
var fan in fans when boost
var cooler in {"none", "plate", "finned"}
var boost in bool when cooler != "none" start true
var x in -1..2
"""
TERMS = ["fins", "fan.flow", "boost", "x", '(fan == "large")', '(cooler == "plate")', "x * x"]


def random_models(count):
    rng = random.Random(0)

    def total():
        return " + ".join(f"{rng.choice([1, -1, 2, -0.5])} * {term}" for term in rng.sample(TERMS, 3))

    for _ in range(count):
        yield f"{HEADING}minimize {total()}\nsubject to {total()} {rng.choice(['<=', '>=', '=='])} {rng.randint(0, 3)}"


def test_designs_that_differ_only_in_what_is_off_are_one(compiled, grid):
    for text in random_models(40):
        problem, space = compiled(text)
        designs, (condition,) = grid(space), problem.explicit_constraints
        holding = designs[Tape([condition.holds]).all_hold(designs)]
        expected = {tuple(problem.labelled(design).values()) for design in holding.tolist()}
        assert sorted(map(str, expected)) == sorted(
            str(tuple(problem.labelled(d).values())) for d in space.listed.tolist()
        )
        assert set(map(tuple, space.canonical(holding).tolist())) == set(map(tuple, space.listed.tolist()))
        is_on = [[value is not None for value in problem.labelled(design).values()] for design in designs.tolist()]
        assert space.active(designs).tolist() == is_on


def test_the_milp_knows_that_what_is_off_is_zero(compiled):
    for text in random_models(40):
        problem, space = compiled(text)
        design, proved = milp.solve(
            space.sizes, space.all_rows, separable([(1, problem.objective.node)], space.sizes), 20
        )
        assert proved and (design is None) == space.proved_empty, text
        if design:
            assert space.allows(design) and problem.exact_loss(design) == problem.explicit_loss(space.listed).min(), (
                text
            )


def test_few_designs_are_listed_however_large_the_grid(compiled):
    _, space = compiled("var x[k in 1..8, i in 1..2] in 1..20 when kind == k\nvar kind in 1..8\nminimize sum(x)")
    assert len(space.listed) == 8 * 400


def test_a_large_space_hands_out_only_canonical_designs(compiled):
    problem, space = compiled(
        "var on[i in 1..6] in bool\nvar x[i in 1..6] in 1.0..9.0 when on[i]\nvar n in 1..9 when x[1] > 5\n"
        "minimize sum((x[i] - 2 * (i % 2)) ** 2 for i in 1..6) + n"
    )
    rng = np.random.default_rng(0)
    designs, best = space.sample(200, rng), minimise(space, problem.explicit_loss, rng)
    assert 0.4 < space.active(designs)[:, 6:12].mean() < 0.6
    for batch in (designs, space.nudge(designs, rng), space.around(space.start, rng), np.array([space.start, best])):
        assert np.array_equal(space.canonical(batch), batch) and space.allowed(batch).all()
    assert problem.exact_loss(best) < 1e-6
    assert [value is None for value in problem.values_of(best)["x"].values()] == [False, True] * 3


@pytest.mark.parametrize(
    ("statement", "warning"),
    [
        ("subject to fins >= 3", 'write: cooler == "finned" implies fins >= 3'),
        ("subject to fins + x >= 4", "every design in which 'fins' is off"),
        ("subject to fins >= i for i in 1..3", "'fins' is off"),
        ('subject to fan == "large"', "boost implies"),
        ("subject to fan.flow > 1", "'fan' is off"),
        ("subject to x / fins <= 1", "'fins' is off"),
        ("simulator s(pitch = 10 / fins) { response y }", "the input of s is undefined"),
        ('subject to cooler == "finned" implies fins >= 3', None),
        ("subject to fins == 0 or x / fins <= 1", None),
        ("subject to fins + x >= 2", None),
        ("subject to fins <= 3", None),
        ('subject to cooler == "finned"', None),
    ],
)
def test_a_formula_that_forbids_off_gets_one_warning(compiled, statement, warning):
    problem, _ = compiled(f"{HEADING}minimize x\n{statement}")
    assert len(problem.warnings) == bool(warning)
    assert warning is None or (warning in problem.warnings[0] and "implies" in problem.warnings[0])
