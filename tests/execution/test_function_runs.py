import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from sopt.common.errors import SimulatorError
from sopt.runtime.execution.python.function import Function

WHERE = pytest.mark.parametrize("workers", [1, 2])
OUTCOMES = """
    import sopt.runtime.observations.estimate

    def f(x):
        if x == 2:
            raise sopt.runtime.observations.estimate.Infeasible("it buckles")
        return 6 / x
"""


@WHERE
def test_the_three_outcomes(bench, workers):
    good, infeasible, failed = bench.run(bench.function(OUTCOMES), 3, 2, 0, workers=workers)
    assert good.values == {"y": 2}
    assert (infeasible.outcome, infeasible.message) == ("infeasible", "it buckles")
    assert (failed.outcome, failed.message) == ("failed", "ZeroDivisionError: division by zero")
    assert "return 6 / x" in failed.output
    assert "function.py" not in failed.output


def test_only_a_stochastic_simulator_gets_a_seed(bench):
    source = "def f(x, seed=0): return seed"
    assert bench.values(bench.function(source), 1) == [0]
    assert bench.values(bench.function(source, stochastic=True), 1) == [77]


@pytest.mark.parametrize(
    ("source", "settings", "message"),
    [
        (None, {}, "no file 'sim.py'"),
        (None, {"reference": None}, "simulators=.*sopt ask"),
        (None, {"reference": "no_such.module:f"}, "No module named 'no_such'"),
        ("import no_such_module", {}, "No module named 'no_such_module'"),
        ("def f(x:", {}, "SyntaxError"),
        ("raise SystemExit(2)", {}, "SystemExit"),
        ("def simulate(x): ...", {"reference": "sim.py:simulat"}, "did you mean 'simulate'"),
        ("f = 3", {}, "not a function"),
        ("def f(x, seed): ...", {}, "add the line 'stochastic'"),
        ("def f(x): ...", {"stochastic": True}, "remove the line 'stochastic'"),
        ("def f(z): ...", {}, "no keyword parameter 'x'.*needs 'z'"),
    ],
)
def test_faults_are_found_before_any_run(bench, source, settings, message):
    path, finders = list(sys.path), list(sys.meta_path)
    with pytest.raises(SimulatorError, match=message):
        bench.open(bench.function(source, **settings))
    assert (sys.path, sys.meta_path) == (path, finders)
    assert "sim" not in sys.modules


def test_two_models_with_the_same_file_names_stay_apart(bench, other_bench):
    source = "def f(x):\n    import helper\n    return helper.VALUE"
    bench.write("helper.py", "VALUE = 1")
    other_bench.write("helper.py", "VALUE = 2")
    with bench.open(bench.function(source)) as first, bench.open(other_bench.function(source)) as second:
        for runner, value in [(first, 1), (second, 2), (first, 1)]:
            bench.start(runner, 0)
            assert bench.finish(runner, 1)[0].values == {"y": value}
    assert "helper" not in sys.modules


@pytest.mark.parametrize("reference", ["sim.py:f", "plant.line:f"])
def test_files_are_read_afresh_and_leave_no_cache(bench, reference):
    bench.write("plant/line.py", "from .parts import VALUE\ndef f(x): return VALUE")
    simulator = bench.function("from plant.line import f", reference)
    for value in (1, 2):
        bench.write("plant/parts.py", f"VALUE = {value}")
        assert bench.values(simulator, 0) == [value]
    assert not list(bench.folder.rglob("__pycache__"))


@WHERE
def test_a_file_may_have_the_name_of_a_standard_module(bench, workers, monkeypatch):
    monkeypatch.chdir(bench.folder)
    bench.write("queue.py", "import queue\ndef f(x): return queue.Queue(x).maxsize")
    assert bench.values(bench.function(reference="queue.py:f"), 4, workers=workers) == [4]
    assert not list(bench.folder.rglob("__pycache__"))


def test_a_closure_overrides_the_model_and_runs_on_workers(bench):
    factor = 3
    assert bench.values(bench.function(), 1, 2, 3, bound=lambda x: factor * x, workers=2) == [3, 6, 9]


def test_a_function_that_cannot_be_pickled_is_refused_only_with_workers(bench):
    lock = threading.Lock()
    assert bench.values(bench.function(), 1, bound=lambda x: lock.locked()) == [0]
    with pytest.raises(SimulatorError, match="cannot be sent"):
        bench.open(bench.function(), bound=lambda x: lock.locked(), workers=2)


def test_a_segfault_fails_that_run_only(bench):
    source = "import ctypes\ndef f(x): return ctypes.string_at(0) if x == 1 else x"
    first, crashed, *others = bench.run(bench.function(source), 0, 1, 2, 3, workers=2)
    assert [reading.values["y"] for reading in (first, *others)] == [0, 2, 3]
    assert crashed.exit_status == -11
    assert "SIGSEGV" in crashed.message
    assert "sim.py" in crashed.output


class Abort(BaseException):
    def __init__(self, code, reason):
        super().__init__(f"{code}: {reason}")


@WHERE
def test_a_base_exception_passes_through_after_the_finished_runs(bench, workers):
    def simulate(x):
        if x:
            raise Abort(x, "stop")
        return 5

    with bench.open(bench.function(), bound=simulate, workers=workers) as runner:
        bench.start(runner, 0, 1)
        bench.until(lambda: not any(thread.name.startswith("sopt run") for thread in threading.enumerate()))
        assert [reading.values for _, reading in runner.collect(None)] == [{"y": 5}]
        with pytest.raises(Abort, match="1: stop"):
            runner.collect(None)


def test_a_timeout_kills_the_function_with_its_children(bench):
    bench.tree()
    source = (
        f"import subprocess\ndef f(x): return subprocess.call(['sh', {str(bench.folder / 'tree.sh')!r}]) if x else 7"
    )
    with bench.open(bench.function(source, timeout=1.5)) as runner:
        bench.start(runner, 1)
        assert "timed out" in bench.finish(runner, 1)[0].message
        assert bench.living(bench.pids()) == []
        bench.start(runner, 0)
        assert bench.finish(runner, 1)[0].values == {"y": 7}


def test_a_seed_parameter_without_the_line_stochastic_gets_a_warning(bench):
    warnings = []
    source = "def f(x, seed=0): return x"
    for simulator, example in [
        (bench.function(source, stochastic=True), None),
        (bench.function(), {"x": 1, "seed": 2}),
    ]:
        with bench.open(simulator, example, warn=warnings.append):
            assert warnings == []
    with bench.open(bench.function(), warn=warnings.append):
        assert "add the line 'stochastic'" in warnings[0]


def test_workers_share_only_the_cores_that_the_job_was_granted(bench, monkeypatch):
    monkeypatch.setattr("sopt.runtime.execution.python.worker.cpu_count", lambda: 64)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "6")
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    source = "import os\ndef f(x): return int(os.environ['OMP_NUM_THREADS'])"
    assert bench.values(bench.function(source), 1, workers=2) == [3]


def test_threads_that_start_together_import_the_simulator_once(bench):
    source = """
        import time
        time.sleep(0.2)
        module = object()
        def f(x):
            return id(module)
    """
    with closing(Function(bench.function(source))) as function, ThreadPoolExecutor(2) as threads:
        first, second = threads.map(function.run, [{"x": 1}, {"x": 2}])
    assert first.values == second.values != {}


@pytest.mark.parametrize("name", ["line-model.py", "queue.py", "v1.2.py"])
def test_a_simulators_own_pool_finds_its_file(bench, name):
    source = """
        import multiprocessing
        def square(x): return x * x
        def f(x):
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                return pool.apply_async(square, [x]).get(60)
    """
    bench.write(name, source)
    assert bench.values(bench.function(reference=f"{name}:f"), 3) == [9]


@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are lazy from Python 3.14 on")
def test_annotations_are_not_evaluated(bench):
    assert bench.values(bench.function("def f(x: Unknown) -> Missing: return x"), 3) == [3]
