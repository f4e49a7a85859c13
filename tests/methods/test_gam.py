from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import sopt
from benchmarks.papers.driessen import PUBLISHED
from benchmarks.papers.to_target import attempts

TRAP = Path(__file__).parents[2] / "examples" / "trap" / "trap.sopt"


def plane(top=40, rest="minimize y", noise=""):
    return sopt.parse(f"var x in 0..{top}\nvar z in 0..{top}\nsimulator s(x, z) {{\n{noise}\nresponse y\n}}\n{rest}")


def points(result):
    return np.array([(run["x"], run["z"]) for run in result.history])


def test_the_example_traps_local_search_but_not_gam():
    assert sopt.load(TRAP).solve("local").design == {"first": 9, "second": 0}
    assert sopt.load(TRAP).solve("gam", budget=10).design == {"first": 0, "second": 10}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("price", "hours"), [(1.02, 1.01), (1.01, 2.01)])
def test_the_papers_linear_traps(price, hours, seed):
    text = "var x in 0..10 start 0\nvar z in 0..10 start 0\nsimulator s(x, z) { response y }\nmaximize y\n"
    model = sopt.parse(f"{text}subject to {hours} * x + z <= 10")
    result = model.solve("gam", budget=10, seed=seed, simulators={"s": lambda x, z: price * x + z})
    assert result.design == {"x": 0, "z": 10}


@pytest.mark.parametrize("name", ["camel", "quadratic", "levy"])
def test_the_papers_problems_take_at_most_twice_its_runs(name):
    assert attempts(name, seeds=3, method="gam", budget=2 * PUBLISHED[name][0]).solved >= 2


def test_branins_function_often_takes_at_most_twice_the_papers_runs():
    """The two valleys' least values differ by 0.005, so about half of all searches go to the wrong one first."""
    assert np.quantile(attempts("branin", seeds=16, method="gam", budget=40).runs, 0.4) <= 2 * PUBLISHED["branin"][0]


def test_the_geometry_step_leaves_a_local_minimum():
    def valleys(x, z):
        return min(((x - 8) ** 2 + (z - 8) ** 2) / 400, ((x - 52) ** 2 + (z - 50) ** 2) / 200 - 1)

    text = "var x in 0..60 start 8\nvar z in 0..60 start 8\nsimulator s(x, z) { response y }\nminimize y"
    result = sopt.parse(text).solve("gam", budget=60, target=-1, simulators={"s": valleys})
    assert result.design == {"x": 52, "z": 50}


@pytest.mark.parametrize("top", [40, 10**9], ids=["listed", "searched"])
def test_each_cycle_ends_far_from_all_earlier_runs(top):
    def gaps(**options):
        simulators = {"s": lambda x, z: (x / top - 0.5) ** 2 + (z / top - 0.5) ** 2}
        runs = points(plane(top).solve("gam", budget=16, simulators=simulators, options=options)) / top
        return np.array([cdist(runs[[at]], runs[:at]).min() for at in range(8, 16)])

    assert np.sum(gaps(cycle=2, distance=0.9) > 0.15) >= 2
    assert gaps(distance=0).max() < 0.1


def test_start_sets_the_size_of_the_hypercube():
    runs = points(plane(8).solve("gam", budget=9, options={"start": 9}, simulators={"s": lambda x, z: x + z}))
    assert np.array_equal(np.sort(runs, axis=0).T, [range(9)] * 2)


def test_it_heads_for_a_small_feasible_region():
    model = plane(100, "minimize x + z\nsubject to y <= 2")
    result = model.solve("gam", budget=30, simulators={"s": lambda x, z: (x - 83) ** 2 + (z - 21) ** 2})
    assert result.feasible and result.design == {"x": 82, "z": 20}


def test_it_avoids_the_region_where_runs_fail():
    def fragile(x, z):
        if x > 25:
            raise sopt.Infeasible
        return (z - 20) ** 2 / 10 - x

    result = plane().solve("gam", budget=40, simulators={"s": fragile})
    assert result.objective <= -24 and np.sum(points(result)[:, 0] > 25) < 20


def test_pending_runs_push_the_next_ones_away():
    study = plane().study("gam", options={"start": 6, "cycle": 3})
    for _ in range(6):
        trial = study.ask()
        study.tell(trial, {"y": (trial.design["x"] - 9) ** 2 + (trial.design["z"] - 30) ** 2})
    asked = np.array([list(study.ask().design.values()) for _ in range(6)])
    assert len(np.unique(asked, axis=0)) == 6
    assert cdist(asked[[5]], asked[:5]).min() > 5
