import multiprocessing
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import pytest

from sopt.common.errors import Error


def process_pool():
    return ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))


def test_threads_call_the_function_itself_and_no_copy(bench):
    calls = []
    with ThreadPoolExecutor(3) as pool:
        with bench.open(bench.function(), bound=lambda x: x, executor=pool) as runner:
            assert runner.capacity == 3
        assert bench.values(bench.function(), 1, 2, bound=lambda x: calls.append(x) or x, executor=pool) == [1, 2]
        assert pool.submit(int).result() == 0  # The pool is the caller's, so it stays open.
    assert sorted(calls) == [1, 2]


def test_a_process_pool_takes_lambdas_and_files_and_a_segfault_fails_one_run(bench):
    source = "import ctypes\ndef f(x): return ctypes.string_at(0) if x == 1 else x"
    with process_pool() as pool:
        assert bench.values(bench.function(), 1, 2, bound=lambda x: -x, executor=pool) == [-1, -2]
        first, crashed, last = bench.values(bench.function(source), 0, 1, 2, executor=pool)
    assert (first, last) == (0, 2)
    assert "SIGSEGV" in crashed


def test_leaving_the_runner_kills_programs_in_another_process(bench):
    bench.tree()
    with process_pool() as pool:
        with bench.open(bench.command("sh tree.sh"), executor=pool) as runner:
            bench.start(runner, 1)
            pids = bench.pids()
        assert bench.living(pids) == []


class Lossy:
    """An executor that loses its first tasks."""

    def __init__(self, losses):
        self.losses = losses

    def submit(self, task):
        future = Future()
        self.losses -= 1
        if self.losses >= 0:
            future.set_exception(ConnectionError("node gone"))
        else:
            future.set_result(task())
        return future


def test_a_lost_run_is_retried_but_not_for_ever(bench):
    assert bench.values(bench.function(), 4, bound=lambda x: x, executor=Lossy(2)) == [4]
    assert "node gone" in bench.values(bench.function(), 4, bound=lambda x: x, executor=Lossy(99))[0]


def test_executors_that_cannot_be_used(bench):
    with pytest.raises(Error, match="executor must be"):
        bench.open(bench.command("echo 1"), executor=4)
    with ThreadPoolExecutor() as pool:
        pass
    with pytest.raises(Error, match="takes no more runs"):
        bench.run(bench.command("echo 1"), 1, executor=pool)
