"""Runs every registered method on every kind of model, and compares its answer with brute force."""

import itertools
import math
import random
from collections.abc import Callable
from dataclasses import dataclass, field

import pytest

import sopt
from sopt.backends.methods.registry import METHODS

PARTS = {"a": (1, 9.0), "b": (2, 7.5), "c": (3, 4.0), "d": (5, 3.5), "e": (8, 1.0), "f": (9, 2.5)}
TABLE = "table parts {\nname, size, drag\n" + "".join(f"{k}, {s}, {d}\n" for k, (s, d) in PARTS.items()) + "}\n"
GRID = "var x in 0..5\nvar z in 0..4\nsimulator s(x, z) { response y }\n"


@dataclass
class Case:
    """A model, and the same problem in plain Python: `loss` is `None` where a design is not feasible."""

    text: str
    simulators: dict[str, Callable]
    loss: Callable
    levels: dict = field(default_factory=lambda: {"x": range(6), "z": range(5)})
    allowed: Callable = lambda **inputs: True
    provable: bool = True

    def least(self):
        designs = (dict(zip(self.levels, values)) for values in itertools.product(*self.levels.values()))
        return min(loss for design in designs if (loss := self.loss(**design)) is not None)


def bowl(x, z):
    return (x - 4) ** 2 + 2 * (z - 1) ** 2


def fragile(x, z):
    if x == 0:
        raise RuntimeError("diverged")
    if z == 4:
        raise sopt.Infeasible
    return bowl(x, z)


def scaled(factor, offset=0.0):
    def function(x, z):
        return offset + factor * bowl(x, z)

    return Case(GRID + "minimize y", {"s": function}, function)


CASES = {
    "integers": scaled(1),
    "tiny values": scaled(1e-18),
    "huge values": scaled(1e12),
    "offset values": scaled(1, 1e9),
    "flat": scaled(0, 3),
    "maximize": Case(GRID + "maximize 7 - y", {"s": bowl}, lambda x, z: bowl(x, z) - 7),
    "explicit constraint": Case(
        GRID + "minimize y\nsubject to x + 2 * z <= 5",
        {"s": bowl},
        lambda x, z: bowl(x, z) if x + 2 * z <= 5 else None,
        allowed=lambda x, z: x + 2 * z <= 5,
    ),
    "equality": Case(
        GRID + "minimize y\nsubject to x + z == 6",
        {"s": bowl},
        lambda x, z: bowl(x, z) if x + z == 6 else None,
        allowed=lambda x, z: x + z == 6,
    ),
    "limit and explicit cost": Case(
        GRID + "minimize 3 * x + 2 * z\nsubject to y <= 3",
        {"s": lambda x, z: 12 / (1 + x) + 2 / (1 + z)},
        lambda x, z: 3 * x + 2 * z if 12 / (1 + x) + 2 / (1 + z) <= 3 else None,
    ),
    "formula over responses": Case(
        "var x in 0..5\nvar z in 0..4\nsimulator s(x, z) {\nresponse p of x ~ x^2\nresponse q\n}\n"
        "minimize abs(p - 9) + q / (1 + p)\nsubject to 1 <= q <= 9",
        {"s": lambda x, z: {"p": x * x, "q": x + z}},
        lambda x, z: abs(x * x - 9) + (x + z) / (1 + x * x) if 1 <= x + z <= 9 else None,
    ),
    "catalogue": Case(
        TABLE + "var part in parts\nvar n in 1..4\nsimulator s(part, n) { response y }\nminimize y + part.size",
        {"s": lambda part, n: part["drag"] * 2 + (n - 2) ** 2},
        lambda part, n: PARTS[part][1] * 2 + (n - 2) ** 2 + PARTS[part][0],
        {"part": PARTS, "n": range(1, 5)},
    ),
    "labels, a flag, decimals and one level": Case(
        'var rule in {"fifo", "spt", "edd"}\nvar fast in bool\nvar share in 0.1..0.4 step 0.1\nvar only in 3..3\n'
        "simulator s(rule, fast, share, only) { response y }\nminimize y",
        {"s": lambda rule, fast, share, only: len(rule) + (rule == "spt") - fast + abs(share - 0.3) + only},
        lambda rule, fast, share, only: len(rule) + (rule == "spt") - fast + abs(share - 0.3) + only,
        {"rule": ["fifo", "spt", "edd"], "fast": [False, True], "share": [0.1, 0.2, 0.3, 0.4], "only": [3]},
    ),
    "two simulators and a computed input": Case(
        "var x in 0..5\nvar z in 0..4\nsimulator s(total = x + z) { response p }\nsimulator t(z) { response q }\n"
        "minimize p + q",
        {"s": lambda total: (total - 5) ** 2, "t": lambda z: (z - 1) ** 2},
        lambda x, z: (x + z - 5) ** 2 + (z - 1) ** 2,
    ),
    "failing runs": Case(
        GRID + "minimize y", {"s": fragile}, lambda x, z: bowl(x, z) if x and z < 4 else None, provable=False
    ),
    "wrong and undefined regressors": Case(
        "var x in 0..5\nvar z in 0..4\nsimulator s(x, z) { response y ~ x^3, 1 / z }\nminimize y", {"s": bowl}, bowl
    ),
}

every_method = pytest.mark.parametrize("method", METHODS)


def solve(text, simulators, method, **settings):
    """Return the result, and each call as (simulator, inputs)."""
    calls = []

    def recording(name, function):
        def simulate(**inputs):
            calls.append((name, inputs))
            return function(**inputs)

        return simulate

    bound = {name: recording(name, function) for name, function in simulators.items()}
    return sopt.parse(text).solve(method=method, simulators=bound, **settings), calls


@pytest.mark.filterwarnings("ignore:the regressor")
@pytest.mark.parametrize("name", CASES)
@every_method
def test_finds_what_brute_force_finds(method, name):
    case = CASES[name]
    result, calls = solve(case.text, case.simulators, method, budget=40)
    assert result.runs == len(calls) <= 40
    assert len(set(map(repr, calls))) == len(calls)
    assert all(case.allowed(**inputs) for _, inputs in calls)
    assert result.feasible
    assert case.loss(**result.design) == case.least()
    assert abs(result.objective) == pytest.approx(abs(case.least()), abs=0)
    assert result.status in (("optimal", "converged") if case.provable else ("converged",))


@every_method
def test_no_feasible_design_gives_the_nearest_miss(method):
    result, _ = solve(GRID + "minimize x\nsubject to y <= -1", {"s": bowl}, method, budget=40)
    assert (result.feasible, result.design) == (False, {"x": 4, "z": 1})


@pytest.mark.parametrize("budget", [1, 2, 7])
@every_method
def test_a_small_budget_is_kept(method, budget):
    text = "var x in 0..50\nvar z in 0..50\nsimulator s(x, z) {\nstochastic\nresponse y\n}\nminimize y"
    result, calls = solve(text, {"s": lambda x, z, seed: bowl(x, z) + seed % 7}, method, budget=budget)
    assert result.runs == len(calls) == budget


@pytest.mark.parametrize(
    ("text", "allowed"),
    [
        ("var x[i in 1..12] in 0..60\nsubject to x[i] < x[i + 1] for i in 1..11", lambda x: x == sorted(set(x))),
        ("var x[i in 1..8] in 0..40\nsubject to sum(x[i] for i in 1..8) == 40", lambda x: sum(x) == 40),
        ("var x[i in 1..20] in 1..10^9", lambda x: all(1 <= each <= 10**9 for each in x)),
    ],
    ids=["ordered", "equality", "huge"],
)
@every_method
def test_a_large_or_thin_space_is_searched_and_never_called_used_up(method, text, allowed):
    model = f"{text}\nsimulator s(x) {{ response y }}\nminimize y"
    result, calls = solve(model, {"s": lambda x: sum((v - i) ** 2 for i, v in x.items())}, method, budget=10)
    assert (result.status, result.runs) == ("budget", 10)
    assert all(allowed(list(inputs["x"].values())) for _, inputs in calls)


@every_method
def test_the_answer_under_noise_is_truly_feasible_and_nearly_optimal(method):
    text = "var x in 1..6\nvar z in 1..4\nsimulator s(x, z) {\nstochastic\nresponse y\n}\nminimize 2 * x + 3 * z\n"

    def simulate(x, z, seed):
        return 12 / x + 4 / z + random.Random(f"{x} {z} {seed}").gauss(0, 0.05)

    result, calls = solve(text + "subject to y <= 6.2", {"s": simulate}, method, budget=120)
    truth = 12 / result.design["x"] + 4 / result.design["z"]
    assert result.feasible and truth <= 6.2 and result.objective <= 15  # the optimum is 12, at (3, 2)
    assert math.isclose(result.responses["y"].mean, truth, abs_tol=0.15)
    assert len(calls) == result.runs <= 120
    assert all(1 <= inputs["seed"] < 2**31 for _, inputs in calls)


@every_method
def test_the_same_seed_gives_the_same_runs(method):
    case = CASES["catalogue"]
    first, second = (solve(case.text, case.simulators, method, budget=12, seed=5)[1] for _ in range(2))
    assert first == second


@every_method
def test_earlier_runs_are_not_made_again(method, tmp_path):
    journal = tmp_path / "runs.db"
    _, earlier = solve(GRID + "minimize y", {"s": bowl}, "anneal", budget=8, seed=9, journal=journal)
    result, later = solve(GRID + "minimize y + x", {"s": bowl}, method, budget=30, journal=journal)
    assert not any(call in earlier for call in later)
    assert result.objective == 4
