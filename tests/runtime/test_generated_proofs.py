"""Every `optimal` and `infeasible` against brute force in exact arithmetic, on generated models.

`SOPT_SEEDS=2000` makes the test thorough.
"""

import itertools
import math
import os
import random
from fractions import Fraction

import pytest

import sopt
from sopt.backends.explicit import optimum
from sopt.backends.space import space

SEEDS = range(int(os.environ.get("SOPT_SEEDS", 40)))
pytestmark = pytest.mark.filterwarnings("ignore:.*rules out every design in which")
RELATIONS = {"<=": Fraction.__le__, ">=": Fraction.__ge__, "<": Fraction.__lt__, "==": Fraction.__eq__}


class Generated:
    """A random model's variables, with all its designs. A term is a formula's text, and its value at each design."""

    def __init__(self, rng, top):
        self.rng, self.size = rng, 10 ** rng.choice([1, 2, 4, 6, 7, 8, 9])
        self.cents = self.size < 10**8 and rng.random() < 0.4
        rows = [(self.number(), self.number()) for _ in range(4)]
        low, step, switch = rng.choice([0, 0, -2, 1000]), rng.choice([1, 1, 3]), rng.randint(1, top)
        self.lines = [
            "table parts {\nname, price, mass",
            *(f"p{at}, {written(price)}, {written(mass)}" for at, (price, mass) in enumerate(rows)),
            f"}}\nvar part in parts\nvar a in 0..{top}\nvar b in {low}..{low + step * top} step {step}",
            f"var on in bool\nvar c in 1..{top} when {(when := rng.choice(['on', f'a >= {switch}']))}",
        ]
        grid = itertools.product(range(4), range(top + 1), range(low, low + step * top + 1, step), (0, 1))
        self.designs = [
            (part, a, b, on, c)
            for part, a, b, on in grid
            for c in (range(1, top + 1) if (on if when == "on" else a >= switch) else [0])
        ]
        self.terms = {
            "part.price": lambda design: rows[design[0]][0],
            "part.mass": lambda design: rows[design[0]][1],
            **{name: lambda design, at=at: design[at] for at, name in enumerate(["a", "b", "on", "c"], 1)},
            "a * a": lambda design: design[1] ** 2,
            "(a > 1)": lambda design: design[1] > 1,
        }

    def number(self):
        return Fraction(self.rng.randint(1, self.size), 100 if self.cents else 1)

    def sum(self):
        names = self.rng.sample(list(self.terms), self.rng.randint(2, 5))
        weights = [self.rng.choice([1, 1, -1]) * (1 if "." in name else self.number()) for name in names]
        text = " + ".join(f"{written(weight)} * {name}" for weight, name in zip(weights, names))
        return text, lambda design: Fraction(sum(w * self.terms[name](design) for w, name in zip(weights, names)))

    def limit(self, value, relations):
        """Return a relation and a limit that some design just meets or just misses."""
        miss = self.rng.choice([0, 0, 0, 1, -1]) * Fraction(1, 100 if self.cents else 1)
        return self.rng.choice(relations), value(self.rng.choice(self.designs)) + miss

    def constrain(self, count):
        """Add explicit constraints, and return the designs that meet them."""
        allowed = self.designs
        for _ in range(count):
            (text, value), is_conditional = self.sum(), self.rng.random() < 0.15
            relation, limit = self.limit(value, list(RELATIONS))
            self.lines.append(f"subject to {'on implies ' * is_conditional}{text} {relation} {written(limit)}")
            allowed = [d for d in allowed if (is_conditional and not d[3]) or RELATIONS[relation](value(d), limit)]
        return allowed


def written(number):
    return str(int(number)) if number == int(number) else f"{float(number):.2f}"


def as_tuple(design):
    return int(design["part"][1]), design["a"], design["b"], int(design["on"]), design["c"] or 0


def check(result, feasible, loss, text):
    """Return whether the result claims a proof. The claim must be true."""
    if result.feasible:
        assert as_tuple(result.design) in feasible, text
    if result.status == "infeasible":
        assert not feasible, text
    if result.status == "optimal":
        assert loss(as_tuple(result.design)) == min(map(loss, feasible)), text
    return result.status in ("optimal", "infeasible")


@pytest.fixture
def nothing_listed(monkeypatch):
    """Leave the proofs to the solvers, as in a space that is too large for brute force."""
    monkeypatch.setattr(space, "_MAX_LISTED", 0)
    monkeypatch.setattr(optimum, "_MAX_ENUMERATED", 0)


def test_proofs_by_the_solvers(nothing_listed):
    proofs = 0
    for seed in SEEDS:
        model = Generated(random.Random(seed), top=6)
        allowed, (objective, loss) = model.constrain(1 + seed % 3), model.sum()
        text = "\n".join([*model.lines, f"minimize {objective}"])
        proofs += check(sopt.parse(text).solve(), set(allowed), loss, f"# seed {seed}\n{text}")
    assert proofs > 0.7 * len(SEEDS)


def test_fronts_by_the_solvers(nothing_listed):
    proofs = 0
    for seed in SEEDS[::5]:
        model = Generated(random.Random(seed), top=2)
        allowed, sums = model.constrain(2), [model.sum(), model.sum()]
        text = "\n".join([*model.lines, *(f"minimize f{at}: {each}" for at, (each, _) in enumerate(sums))])
        result = sopt.parse(text).solve(time_limit=3)
        assert result.status != "infeasible" or not allowed, text
        if result.status == "optimal":
            losses = {design: tuple(value(design) for _, value in sums) for design in allowed}
            pairs = set(losses.values())
            best = {own for own in pairs if not any(a <= own[0] and b <= own[1] for a, b in pairs - {own})}
            found = {as_tuple(member["design"]) for member in result.to_dict()["front"]}
            assert found == {design for design in allowed if losses[design] in best}, f"# seed {seed}\n{text}"
            proofs += 1
    assert proofs


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_proofs_by_runs_in_scenarios(seed):
    rng = random.Random(seed)
    model = Generated(rng, top=2)
    allowed, (cost_text, cost) = model.constrain(seed % 2), model.sum()
    inputs, failing = rng.choice(["part, a, b, on, c", "a, b, c", "part, on"]), rng.choice([0, 0, 0.05])
    size = rng.choice([9, 9, 10**9])

    def response(design, scenario):
        seen = [value for name, value in zip(["part", "a", "b", "on", "c"], design) if name in inputs.split(", ")]
        draw = random.Random(f"{seed} {seen} {scenario}")
        return math.nan if draw.random() < failing else draw.randint(size // 9, size)

    def simulate(s, part=None, a=0, b=0, on=0, c=0):
        return response((part and int(part["name"][1]), a, b, int(on), c or 0), s)

    # A design whose run fails may hide anything, so the truth is what it would have returned without failures.
    total, objective = rng.choice([max, min, sum]), rng.choice(["cost", "worst"])
    limit = rng.choice([0, size // 3, size // 2, size]) * (3 if total is sum else 1)
    text = "\n".join(
        [
            *model.lines,
            f"simulator sim[s in 1..3]({inputs}, s) {{ response y }}",
            f"minimize {cost_text if objective == 'cost' else 'max(y)'}",
            f"subject to {total.__name__}(y) <= {limit}",
        ]
    )
    result = sopt.parse(text).solve(rng.choice(["anneal", "genetic"]), simulators={"sim": simulate}, budget=2000)
    failing, had_failures = 0, failing
    responses = {design: [response(design, s) for s in (1, 2, 3)] for design in allowed}
    feasible = {design for design in allowed if total(responses[design]) <= limit}
    is_proof = check(result, feasible, cost if objective == "cost" else lambda design: max(responses[design]), text)
    assert is_proof or had_failures, text
