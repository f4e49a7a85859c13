"""The MILP against brute force, where huge numbers stand beside ordinary ones."""

import itertools
import random

import numpy as np
import pytest

import sopt
from sopt.backends.explicit.optimum import _by_milp


@pytest.mark.parametrize("never", ["1e9", "1e15", "1e20", "1e300"])
@pytest.mark.parametrize("column", ["price", "mass"])
def test_a_huge_number_for_never_hides_no_better_design(compiled, never, column):
    rng = random.Random(never + column)
    for _ in range(4):
        rows = [{"price": rng.randint(100, 99999) / 100, "mass": rng.randint(10, 9999) / 10} for _ in range(8)]
        rows[rng.randrange(8)][column] = never
        lines = "\n".join(f"p{at}, {row['price']}, {row['mass']}" for at, row in enumerate(rows))
        problem, space = compiled(
            f"table parts {{\nname, price, mass\n{lines}\n}}\nvar part[i in 1..4] in parts\n"
            "minimize sum(i * part[i].price for i in 1..4)\n"
            f"subject to sum(part[i].mass for i in 1..4) <= {rng.randint(1200, 2500)}"
        )
        design, proved = _by_milp(problem, space, 20)
        least = problem.explicit_loss(space.listed).min(initial=np.inf)
        assert proved and (problem.exact_loss(design) if design else np.inf) == pytest.approx(least, rel=1e-12)


def test_a_huge_price_in_a_space_too_large_to_list():
    result = sopt.parse(
        "table parts {\nname, price, mass\na, 1e20, 0\nb, 7.01, 1\nc, 5, 2\nd, 3.02, 3\ne, 2, 5\n}\n"
        "var part[i in 1..20] in parts\nminimize sum(part[i].price for i in 1..20)\n"
        "subject to sum(part[i].mass for i in 1..20) <= 45"
    ).solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(15 * 5 + 5 * 3.02))


def test_no_design_on_a_grid_beats_one_that_is_proved_best(compiled):
    rng, proofs = random.Random(0), 0

    def total():
        return " + ".join(
            f"{rng.choice([1, -1, 2, -0.5])} * {term}" for term in rng.sample(["x", "y", "b", "n * n"], 2)
        )

    for _ in range(25):
        text = (
            f"var x in 0.0..4.0{rng.choice(['', ' when b'])}\nvar y in 1.0..3.0\nvar b in bool\nvar n in 0..3\n"
            f"minimize {total()} + {total()}\n"
            f"subject to {rng.choice(['', 'b or ', 'n > 1 implies '])}{total()} {rng.choice(['<=', '>=', '=='])} 2"
        )
        problem, space = compiled(text)
        axes = [d.levels_of(np.arange(17) / 4) if d.continuous else range(d.size) for d in space.domains]
        designs = space.canonical(np.array(list(itertools.product(*axes))))
        least = problem.explicit_loss(designs[space.allowed(designs)]).min(initial=np.inf)
        design, proved = _by_milp(problem, space, 20)
        assert not proved or (problem.exact_loss(design) if design else np.inf) <= least + 1e-9, text
        proofs += proved
    assert proofs > 12
