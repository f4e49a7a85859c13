"""Conformance cases that are far too large to run whole, so that a method passes only by searching well."""

import random
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import pytest

import sopt
from sopt.backends.interface import Batch
from sopt.backends.methods.registry import METHODS
from sopt.compiler.arrays import as_tuples

BUDGET = 300


class Case(NamedTuple):
    """A model with one simulator of `x`, and an objective that few of its designs reach."""

    text: str
    simulate: Callable
    target: float


def squared_distance(*best):
    return lambda x: sum((value - wanted) ** 2 for value, wanted in zip(x.values(), best))


def shuffled_parts():
    cells = random.Random(0).sample([(width, depth) for width in range(9) for depth in range(9)], 81)
    rows = "".join(f"p{row}, {width}, {depth}\n" for row, (width, depth) in enumerate(cells))
    return f"table parts {{\nname, width, depth\n{rows}}}\n"


CASES = {
    # 333 of 4 million designs reach the target.
    "a bowl away from the middle": Case(
        "var x[i in 1..5] in 0..20\nminimize y", squared_distance(3, 17, 6, 14, 4), target=5
    ),
    # The cheapest of 810,000 designs is (9, 6, 3, 12), at 30.
    "an explicit cost against a limit": Case(
        "var x[i in 1..4] in 1..30\nminimize sum(x)\nsubject to y <= 3.334",
        lambda x: 9 / x[1] + 4 / x[2] + 1 / x[3] + 16 / x[4],
        target=32,
    ),
    # 13 of 531,441 designs reach the target. The order of the rows says nothing.
    "catalogues": Case(
        shuffled_parts() + "var x[i in 1..3] in parts\nminimize y",
        lambda x: sum((row["width"] - 2 * i) ** 2 + (row["depth"] - 10 + 3 * i) ** 2 for i, row in x.items()),
        target=1,
    ),
    # 21 of 635,376 allowed designs reach the target.
    "an equality": Case(
        "var x[i in 1..5] in 0..60\nminimize y\nsubject to sum(x) == 60", squared_distance(4, 22, 8, 19, 7), target=2
    ),
}


def solve(case, method, seed=0):
    model = sopt.parse(f"{case.text}\nsimulator s(x) {{ response y }}")
    return model.solve(method, BUDGET, seed, simulators={"s": case.simulate}, target=case.target)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("method", METHODS)
def test_a_method_reaches_the_target(method, name):
    result = solve(CASES[name], method)
    assert result.feasible and result.objective <= CASES[name].target


@dataclass(frozen=True)
class RandomProposer:
    def propose(self, view, rng):
        while True:
            yield Batch(as_tuples(view.space.sample(BUDGET, rng)))


@pytest.mark.parametrize("name", CASES)
def test_a_random_proposer_does_not(name, monkeypatch):
    monkeypatch.setattr("sopt.backends.methods.registry.method_class", lambda name: RandomProposer)
    for seed in range(3):
        result = solve(CASES[name], "local", seed)
        assert result.runs == BUDGET and result.objective > CASES[name].target
