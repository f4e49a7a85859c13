"""A solve may be stopped at any moment."""

import json
import os
import random
import signal
import time
from pathlib import Path

import pytest

from sopt.backends.methods.registry import METHODS

KILLS = 7  # for each method: 56 in all


@pytest.mark.parametrize("method", METHODS)
def test_kill_9_loses_and_repeats_no_finished_run(bowl, method):
    rng, budget = random.Random(method), 45
    if list(METHODS).index(method) % 2:
        bowl.edit("m.sopt", "response y", "stochastic\nresponse y")
    bowl.edit("m.sopt", "0..40", "0..400")
    bowl.edit("sim.py", "    while", "    time.sleep(0.004)\n    while")
    bowl.solve(f"--method {method} --budget 8 --no-journal")  # so that the forks need import nothing
    Path("calls").unlink()
    flags, kept = f"--method {method} --budget {budget}", []

    def check(before, killed):
        """The journal has all that it had, and every call since but the one in flight."""
        now = [f"{run['a']} {run['b']} {run['_seed'] or 0}" for run in bowl.runs()]
        calls = bowl.lines("calls")[before:]
        assert now in ([*kept, *calls], [*kept, *calls[: len(calls) - killed]])
        assert len(set(now)) == len(now) and set(calls).isdisjoint(kept)
        return now

    for _ in range(KILLS):
        before, runs = len(bowl.lines("calls")), rng.randrange(5)
        solve = bowl.start(f"solve m.sopt {flags}")
        bowl.until(lambda: len(bowl.lines("calls")) >= before + runs or not solve.is_alive())  # noqa: B023
        time.sleep(rng.uniform(0, 0.01 if runs else 0.05))
        solve.kill()
        solve.join()
        assert solve.exitcode in (-signal.SIGKILL, 0), bowl.lines("err")
        kept = check(before, killed=1)
    before, result = len(bowl.lines("calls")), bowl.solve(flags)
    assert result["runs"] == len(check(before, killed=0)) == len(kept) + result["new_runs"]
    assert result["runs"] == budget or (result["status"] == "converged" and result["runs"] < budget)
    assert bowl.sql("PRAGMA integrity_check") == [("ok",)]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("noise", ["", "stochastic\n"])
def test_an_interrupt_ends_in_a_result_and_the_same_command_goes_on(bowl, number, noise):
    bowl.edit("m.sopt", "response y", f"{noise}response y")
    bowl.write("hold", "")
    flags = "--method anneal --budget 12"
    solve = bowl.start(f"solve m.sopt --json {flags}", lambda: signal.signal(signal.SIGINT, signal.default_int_handler))
    bowl.until(lambda: len(bowl.lines("calls")) == 4)
    os.kill(solve.pid, number)
    solve.join()
    result = json.loads(Path("out").read_text())
    assert (solve.exitcode, result["status"], result["runs"]) == (130, "interrupted", 3)
    assert noise or result["objective"] == min(float(run["y"]) for run in bowl.runs())
    Path("hold").unlink()
    assert bowl.solve(flags)["new_runs"] == 9


def test_an_interrupt_waits_until_a_finished_run_is_recorded(bowl, monkeypatch):
    from sopt.runtime.journal import Journal

    def add(*arguments, add=Journal.add):
        signal.raise_signal(signal.SIGTERM)
        add(*arguments)

    monkeypatch.setattr(Journal, "add", add)
    assert bowl.solve("--method anneal", 130)["runs"] == len(bowl.runs()) == 1


@pytest.mark.parametrize("crash", ["os._exit(9)", "os.kill(os.getpid(), 9)"])
def test_a_function_that_takes_the_command_down_does_so_only_once(bowl, crash):
    bowl.edit("m.sopt", "0..40", "0..1")
    bowl.write("broken", f"a == b == 0 and {crash}")
    solve = bowl.start("solve m.sopt --method anneal")
    solve.join()
    assert solve.exitcode in (9, -9)
    assert "its own process" in bowl("solve m.sopt --method anneal").err
    assert sorted(run["_outcome"] for run in bowl.runs()) == ["failed", "ok", "ok", "ok"]


def test_a_simulators_forked_child_dies_of_sigterm(bowl):
    bowl.write(
        "sim.py",
        """
        import multiprocessing, time
        def f(a, b, tilt):
            fork = multiprocessing.get_context("fork")
            ready = fork.Event()
            child = fork.Process(target=lambda: ready.set() or time.sleep(60))
            child.start(), ready.wait(), child.terminate(), child.join()
            return child.exitcode
        """,
    )
    assert bowl.solve("--method anneal --budget 1")["objective"] == -signal.SIGTERM
