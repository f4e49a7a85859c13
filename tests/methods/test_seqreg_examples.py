"""The cantilever and the queueing network."""

import random
import runpy
from itertools import product
from pathlib import Path

import pytest

import sopt

EXAMPLES = Path(__file__).parents[2] / "examples"
NETWORK = EXAMPLES / "queueing_network"


def test_the_cantilever_is_the_lightest_of_all():
    stiff = [h for h in product(range(1, 11), repeat=5) if sum(f / x**3 for f, x in zip((61, 37, 19, 7, 1), h)) <= 1]
    result = sopt.load(EXAMPLES / "cantilever" / "cantilever.sopt").solve("seqreg", budget=200)
    assert result.feasible
    assert tuple(result.design["height"].values()) in stiff
    assert result.objective == pytest.approx(0.0624 * min(map(sum, stiff)))


def test_the_models_visits_follow_from_the_routes():
    pytest.importorskip("simpy")
    draw_route, rng = runpy.run_path(NETWORK / "network.py")["draw_route"], random.Random(0)
    visits = "".join(draw_route(rng) for _ in range(20_000))
    assert [visits.count(name) / 20_000 for name in "ABCD"] == pytest.approx([1, 0.88, 0.64, 0.5], abs=0.01)


def test_local_search_staffs_the_network_as_the_paper_does():
    pytest.importorskip("simpy")
    result = sopt.load(NETWORK / "network.sopt", params={"horizon": 3000}).solve("local")
    assert result.design == {"servers": {"A": 4, "B": 8, "C": 5, "D": 5}}
    assert result.responses["waiting"].low < 1.7 < result.responses["waiting"].high
