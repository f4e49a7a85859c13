"""Several objectives: fronts against brute force, with shared inputs, noise, the journal and studies."""

import random
from itertools import product

import numpy as np
import pytest

import sopt
from sopt.backends.methods.registry import METHODS

GRID = """
var a in 0..4
var b in 0..3
simulator sim(a, b) {
  response u
  response v
  response w
}
"""


def brute_front(losses):
    """The keys whose losses no others dominate."""

    def dominates(one, other):
        return one != other and all(x <= y for x, y in zip(one, other))

    return {key for key, own in losses.items() if not any(dominates(other, own) for other in losses.values())}


def designs_of(result):
    return [tuple(member.design.values()) for member in result.front]


@pytest.mark.parametrize("seed", range(12))
def test_small_fronts_equal_brute_force(seed):
    rng = np.random.default_rng(seed)
    table, signs = rng.integers(0, 4, (5, 4, 3)), rng.choice([-1, 1], 3)[: 2 + seed % 2]
    failing = {(a, b) for a, b in product(range(5), range(4)) if seed % 3 == 0 and rng.random() < 0.2}
    formulas = ["a + b" if seed % 4 < 2 else "u", "v", "w"]
    lines = [f"{'minimize' if sign > 0 else 'maximize'} f{k}: {formulas[k]}" for k, sign in enumerate(signs)]

    def simulate(a, b):
        if (a, b) in failing:
            raise RuntimeError("diverged")
        return dict(zip("uvw", table[a, b].tolist()))

    model = sopt.parse(GRID + "\n".join(lines) + "\nsubject to u + w <= 4")
    result = model.solve(simulators={"sim": simulate})

    losses = {
        (a, b): tuple(signs * [a + b if seed % 4 < 2 else table[a, b, 0], *table[a, b, 1 : len(signs)]])
        for a, b in product(range(5), range(4))
        if (a, b) not in failing and table[a, b, 0] + table[a, b, 2] <= 4
    }
    found = designs_of(result)
    assert sorted(found) == sorted(brute_front(losses))
    assert [losses[design][0] for design in found] == sorted(losses[design][0] for design in found)
    assert result.status == ("converged" if failing else "optimal")
    points = np.array([losses[design] for design in found], float)
    distances = np.linalg.norm((points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1), axis=1)
    assert tuple(result.design.values()) == found[np.argmin(distances.round(9))]


LINE = """
var n in 1..8
var waste in 0..1
simulator sim(n, waste) {{
  {}
  response wait
}}
minimize cost: n + waste
"""


def wait(n, waste):
    return 12 / n + waste


def line(*statements, stochastic=False):
    return sopt.parse(LINE.format("stochastic" * stochastic) + "\n".join(statements))


def test_the_result_is_that_of_the_compromise():
    result = line("maximize speed: -wait").solve(simulators={"sim": wait})
    assert result.status == "optimal" and designs_of(result) == [(n, 0) for n in range(1, 9)]
    assert (result.design, result.objective) == ({"n": 3, "waste": 0}, 3)
    assert result.objectives == {"cost": 3, "speed": -4} and result.responses["wait"].mean == 4
    assert result.to_dict()["front"][2] == {key: result.to_dict()[key] for key in vars(result.front[2])}
    for row in result.history:
        assert (row["_objective[cost]"], row["_objective[speed]"]) == (row["_objective"], -row["wait"])


@pytest.mark.parametrize("second", ["minimize same: 7", "maximize alike: -2 * (n + waste)"])
def test_an_objective_that_is_constant_or_agrees_does_no_harm(second):
    result = line(second, "subject to wait <= 5").solve(simulators={"sim": wait})
    assert result.status == "optimal" and designs_of(result) == [(3, 0)] and "do not conflict" in str(result)
    assert result.runs < 16


def test_with_no_feasible_design_the_front_is_empty():
    result = line("minimize delay: wait", "subject to wait <= 1").solve(simulators={"sim": wait})
    assert (result.status, result.front, result.design) == ("infeasible", [], {"n": 8, "waste": 0})


def test_a_target_is_refused():
    with pytest.raises(sopt.Error, match=r"as a constraint, as in: subject to n \+ waste <= 4"):
        line("minimize delay: wait").solve(target=4, simulators={"sim": wait})


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_the_front_of_what_it_ran(method):
    result = line("minimize delay: wait").solve(method, 8, simulators={"sim": wait})
    ran = {(row["n"], row["waste"]): (row["_objective[cost]"], row["wait"]) for row in result.history}
    assert set(designs_of(result)) == brute_front(ran)


def test_turning_a_limit_into_an_objective_uses_the_recorded_runs(tmp_path):
    settings = {"simulators": {"sim": wait}, "journal": tmp_path / "runs.db"}
    first = line("subject to wait <= 2").solve(**settings)
    second = line("minimize delay: wait").solve(**settings)
    assert second.status == "optimal" and len(second.front) == 8 and second.new_runs == 16 - first.runs
    assert line("minimize delay: wait", "minimize more: n * wait").solve(**settings).new_runs == 0


def test_designs_that_share_their_runs_are_on_the_front_also_when_it_is_recalled(tmp_path):
    text = "var n in 1..3\nvar extra in 0..2\nsimulator sim(n) {\nresponse wait\n}\n"
    model = sopt.parse(text + "minimize cost: 3 * n + extra\nminimize delay: wait - extra")
    settings = {"simulators": {"sim": lambda n: 18 / n}, "journal": tmp_path / "runs.db"}
    for result in (model.solve(**settings), model.solve(**settings)):
        assert (result.status, result.runs) == ("optimal", 3)
        assert designs_of(result) == list(product((1, 2, 3), range(3)))


def test_a_study_reports_the_front_of_what_was_told():
    study = line("minimize delay: wait").study("local")
    told = {}
    for _ in range(5):
        trial = study.ask()
        design = tuple(trial.design.values())
        study.tell(trial, wait(*design))
        told[design] = sum(design), wait(*design)
    assert set(designs_of(study.result())) == brute_front(told)


def test_a_lucky_run_makes_no_member_and_the_compromise_is_confirmed_on_fresh_seeds():
    seen = set()

    def simulate(n, waste, seed):
        luck = 5.0 * (waste == 1 and n in (3, 5) and (n, waste) not in seen)
        seen.add((n, waste))
        return 12 / n + 3 * waste + random.Random(f"{n} {waste} {seed}").gauss(0, 0.3) - luck

    model = line("minimize delay: wait", "subject to wait <= 9", stochastic=True)
    result = model.solve("genetic", 80, simulators={"sim": simulate})
    assert seen & {(3, 1), (5, 1)} and len(result.front) > 3
    assert all(member.design["waste"] == 0 for member in result.front)
    fresh = [
        row for row in result.history if row["_purpose"] in ("confirm", "refine") and row["n"] == result.design["n"]
    ]
    assert result.feasible and result.responses["wait"].n == len(fresh) > 2
    assert result.responses["wait"].mean == pytest.approx(np.mean([row["wait"] for row in fresh]))


def test_a_member_is_feasible_only_if_its_own_runs_show_it():
    def simulate(n, waste, seed):
        return wait(n, waste) + random.Random(f"{n} {waste} {seed}").gauss(0, 0.02)

    model = line("minimize delay: wait", "subject to wait <= 4.02", stochastic=True)
    result = model.solve("genetic", 80, simulators={"sim": simulate})
    shown = {member.design["n"]: member.feasible for member in result.front}
    assert result.feasible and shown[3] is False and sum(shown.values()) > 1
    assert "not confirmed" in str(result)
