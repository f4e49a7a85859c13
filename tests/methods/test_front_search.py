import moocore
import numpy as np
import pytest

import sopt
from sopt.backends.acquisition.hypervolume_improvement import HypervolumeImprovement
from sopt.backends.data.pareto import Scaling


@pytest.mark.parametrize("objectives", [2, 3, 4])
def test_the_expected_improvement_agrees_with_sampled_hypervolumes(objectives):
    rng = np.random.default_rng(objectives)
    front, reference = rng.dirichlet(np.ones(objectives), 8), np.full(objectives, 1.1)
    mean, std = np.full(objectives, 0.9 / objectives), np.r_[0, np.full(objectives - 1, 0.1)]
    volumes = [
        moocore.hypervolume([*front, point], ref=reference) for point in rng.normal(mean, std, (1000, objectives))
    ]
    improvement = HypervolumeImprovement(front, Scaling(np.zeros(objectives), np.ones(objectives)))
    expected = np.mean(volumes) - moocore.hypervolume(front, ref=reference)
    assert np.exp(improvement(mean[None], std[None])[0]) == pytest.approx(expected, rel=0.1)


def test_with_an_explicit_cost_most_runs_land_on_the_front():
    def wait(a, b):
        return 40 / a + 90 / b + 20 / (a * b)

    text = (
        "var a in 1..30\nvar b in 1..30\nsimulator s(a, b) { response y }\nminimize cost: 3 * a + 2 * b\nminimize w: y"
    )
    grid = [(a, b) for a in range(1, 31) for b in range(1, 31)]
    is_member = moocore.is_nondominated([(3 * a + 2 * b, wait(a, b)) for a, b in grid], keep_weakly=True)
    front = {design for design, member in zip(grid, is_member) if member}
    runs = {(run["a"], run["b"]) for run in sopt.parse(text).solve(budget=50, simulators={"s": wait}).history}
    assert len(runs & front) >= 35
    assert {(1, 1), (30, 30)} <= runs
