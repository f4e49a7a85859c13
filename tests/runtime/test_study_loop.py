"""Budgets, failures, several simulators and the reasons to stop."""

import math
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

import sopt
from sopt.backends.methods.registry import METHODS


def model(lines="", top=40, goal="minimize y"):
    variables = f"var a in 0..{top}\nvar b in 0..{top}"
    return sopt.parse(f"{variables}\nsimulator sim(a, b) {{\n{lines}\nresponse y\n}}\n{goal}")


def bowl(a, b, seed=0):
    return (a - 7) ** 2 + (b - 2) ** 2 + seed % 3


def logged(function, calls):
    def call(**inputs):
        calls.append(tuple(inputs.values()))
        return function(**inputs)

    return call


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("workers", [1, 4])
def test_the_budget_is_exact_with_retries_and_workers(method, workers):
    calls = []

    def flaky(a, b):
        if (a + b) % 3 == 0 and (a % 2 or calls.count((a, b)) == 1):
            raise RuntimeError("crash")
        return bowl(a, b)

    with ThreadPoolExecutor(workers) as pool:
        result = model("retries 1").solve(method, 17, simulators={"sim": logged(flaky, calls)}, executor=pool)
    charged = Counter((row["a"], row["b"]) for row in result.history)
    checks = Counter(calls) - charged  # After five failures in a row, a design that worked is run again.
    assert charged.total() == result.runs == len(calls) - checks.total() <= 17
    assert checks.total() <= sum(row["_outcome"] == "failed" for row in result.history) // 5
    assert result.runs == 17 or result.status == "converged"
    assert all(count <= 1 + ((a + b) % 3 == 0) for (a, b), count in charged.items())
    assert result.objective == min(row["y"] for row in result.history if row["_outcome"] == "ok")


@pytest.mark.parametrize("budget", [1, 2, 3, 5, 23])
@pytest.mark.parametrize("workers", [1, 3])
def test_a_noisy_budget_is_never_exceeded(budget, workers):
    calls = []
    with ThreadPoolExecutor(workers) as pool:
        result = model("stochastic").solve("anneal", budget, simulators={"sim": logged(bowl, calls)}, executor=pool)
    assert len(set(calls)) == len(calls) == result.runs == budget
    assert all(1 <= seed < 2**31 for *_, seed in calls)


def test_a_retry_in_flight_can_still_prove_the_optimum():
    calls = []

    def flaky(a, b):
        if calls.count((a, b)) == 1:
            raise RuntimeError
        time.sleep(0.01 * a)
        return bowl(a, b)

    with ThreadPoolExecutor(4) as pool:
        result = model("retries 1", top=1).solve("genetic", simulators={"sim": logged(flaky, calls)}, executor=pool)
    assert (result.status, result.runs, result.design) == ("optimal", 8, {"a": 1, "b": 1})


def test_designs_share_the_runs_of_each_simulator():
    text = """
        var w in 1..6
        var h in 1..6
        simulator load(area = w * h) { response strength }
        simulator wind(h) { response sway }
        minimize w + 2 * h
        subject to strength >= 20
        subject to sway <= 9
    """
    areas, heights = [], []
    functions = {"load": logged(lambda area: 2 * area, areas), "wind": logged(lambda h: h * h, heights)}
    result = sopt.parse(text).solve("anneal", simulators=functions)
    assert (result.status, result.design) == ("optimal", {"w": 5, "h": 2})
    assert len(set(areas)) + len(set(heights)) == len(areas) + len(heights) == result.runs


@pytest.mark.parametrize(("goal", "sign"), [("minimize y", 1), ("maximize -y", -1)])
def test_it_stops_at_the_first_run_that_meets_the_target(goal, sign):
    result = model(goal=goal).solve("anneal", 500, simulators={"sim": bowl}, target=sign * 30)
    assert result.status == "target"
    assert [row["y"] <= 30 for row in result.history] == [False] * (result.runs - 1) + [True]


def test_a_target_is_seen_where_runs_give_their_own_errors():
    estimate = {"sim": lambda a, b: sopt.Estimate(bowl(a, b), 0.01, 20)}
    result = model().solve("anneal", 500, simulators=estimate, target=30)
    assert result.status == "target" and result.objective <= 30 and result.runs < 100


def test_an_infeasible_design_does_not_meet_a_target():
    result = model(goal="minimize a + b\nsubject to y <= -1").solve("anneal", 9, simulators={"sim": bowl}, target=99)
    assert (result.status, result.feasible) == ("budget", False)


def test_the_time_limit_does_not_wait_for_runs_in_flight():
    release = threading.Event()
    with ThreadPoolExecutor(2) as pool:
        result = model().solve("anneal", simulators={"sim": lambda a, b: release.wait()}, executor=pool, time_limit=0.2)
        release.set()
    assert (result.status, result.runs, result.design) == ("time", 0, None)


def test_ten_failures_at_the_start_are_an_error_but_later_ones_are_not():
    calls = []
    with pytest.raises(sopt.SimulatorError, match="ZeroDivisionError"):
        model().solve("anneal", simulators={"sim": logged(lambda a, b: 1 / 0, calls)})
    assert len(calls) == 10
    result = model().solve("anneal", 30, simulators={"sim": lambda a, b: 1 / ((a, b) == calls[0])})
    assert (result.runs, result.objective) == (30, 1.0)


def test_designs_that_cannot_work_are_no_failures():
    result = model(top=3).solve("anneal", simulators={"sim": lambda a, b: math.inf})
    assert (result.status, result.runs, result.feasible) == ("infeasible", 16, False)


@pytest.mark.parametrize("raised", [KeyboardInterrupt, SystemExit])
def test_a_base_exception_passes_through_and_leaves_the_journal_whole(tmp_path, raised):
    calls, settings = [], {"method": "anneal", "budget": 8, "journal": tmp_path / "j.db"}

    def stopping(a, b):
        if len(calls) == 4:
            raise raised
        return bowl(a, b)

    settings["simulators"] = {"sim": logged(stopping, calls)}
    with pytest.raises(raised):
        model().solve(**settings)
    result = model().solve(**settings)
    assert (result.runs, result.new_runs) == (8, 5)
