"""Runs on a real Dask scheduler with real workers, all on this machine."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

import sopt
from sopt.common.errors import Error
from sopt.runtime.execution.programs.command import Command
from sopt.runtime.execution.runners.bundle import Bundle

distributed = pytest.importorskip("distributed")

WORKER = """
import asyncio, sys, distributed
async def serve():
    async with distributed.Worker(sys.argv[1], nthreads=2, host="127.0.0.1", dashboard_address="127.0.0.1:0") as worker:
        await worker.finished()
asyncio.run(serve())
"""


@pytest.fixture(scope="module")
def client():
    settings = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, **settings) as cluster, distributed.Client(cluster) as client:
        yield client


@contextmanager
def worker(client, folder):
    count = len(client.nthreads())
    command = [sys.executable, "-c", WORKER, client.scheduler.address]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as process:
        try:
            client.wait_for_workers(count + 1, timeout=60)
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def address(client, tmp_path_factory):
    with worker(client, tmp_path_factory.mktemp("worker")):
        yield client.scheduler.address


def test_a_cluster_without_workers_is_given_a_backlog_and_the_time_limit_holds(bench):
    settings = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    model = sopt.parse('var x in 1..99\nsimulator s(x) {\ncommand "only-on-workers"\nresponse y\n}\nminimize y')
    with distributed.LocalCluster(n_workers=0, **settings) as cluster, distributed.Client(cluster) as client:
        with bench.open(bench.command("echo 1"), executor=client, workers=8) as runner:
            assert runner.capacity == 8
        result = model.solve("local", executor=client, time_limit=0.3)
    assert (result.status, result.runs) == ("time", 0)


def run_without_the_folder(bench, simulator, address, *values):
    with bench.open(simulator, scheduler=address) as runner:
        assert runner.capacity == 2
        shutil.rmtree(bench.folder)
        bench.start(runner, *values)
        return bench.finish(runner, len(values))


def test_a_function_travels_with_its_neighbours_and_its_data(bench, address):
    bench.write("parts/helper.py", "TEN = 10")
    bench.write("hundred.txt", "100")
    source = """
        from pathlib import Path
        def f(x):
            from parts.helper import TEN
            return x + TEN + int(Path(__file__).with_name("hundred.txt").read_text())
    """
    readings = run_without_the_folder(bench, bench.function(source), address, 1, 2)
    assert [reading.values for reading in readings] == [{"y": 111}, {"y": 112}]


def test_a_program_travels_and_a_failed_runs_folder_comes_back(bench, address):
    bench.write("../deck.in", "{{x}}")
    bench.write("lib/ten", "10")
    bench.write("sim", "#!/bin/sh\necho $(($(cat lib/ten) / $(cat deck)))").chmod(0o755)
    simulator = bench.command("./sim", [("../deck.in", "deck")], ["lib"])
    good, failed = run_without_the_folder(bench, simulator, address, 2, 0)
    assert good.values == {"y": 5}
    assert Path(failed.folder).parent == bench.runs
    assert Path(failed.folder, "deck").read_text() == "0"


def test_large_files_are_sent_to_a_worker_only_if_it_asks(bench):
    mesh = bench.write("mesh", "a" * 400_000)
    bundle = Bundle(Command(bench.command("wc -c", copies=["mesh"])))
    full = bundle.with_files()
    mesh.unlink()
    assert bundle.deploy() is None
    assert (full.deploy().runnable.simulator.folder / "mesh").stat().st_size == 400_000
    assert bundle.deploy() is full.deploy()


def test_a_closure_and_its_exit_cross_the_cluster(bench, client, address):
    assert bench.values(bench.function(), 1, 2, bound=lambda x: x * len(address), executor=client) == [
        len(address),
        2 * len(address),
    ]
    with pytest.raises(SystemExit, match="4"):
        bench.run(bench.function(), 4, bound=lambda x: sys.exit(x), executor=client.get_executor())


def test_a_timeout_and_the_end_of_the_solve_reach_a_worker(bench, address):
    simulator = bench.function("import time\ndef f(x): return time.sleep(x) or x", timeout=0.5)
    assert "timed out" in bench.values(simulator, 300, scheduler=address)[0]
    bench.tree()
    with bench.open(bench.command("sh tree.sh"), scheduler=address) as runner:
        bench.start(runner, 1)
        pids = bench.pids()
    bench.until(lambda: not bench.living(pids))


def test_a_killed_worker_costs_a_retry(bench, client, address):
    go = bench.folder.parent / "go"
    # The pause gives sopt the time to tell the watchdog of the program.
    bench.write("sim.sh", f'sleep 1; echo $$ >> "{go.parent}/pids"; until [ -e "{go}" ]; do sleep 0.1; done; echo $1')
    with (
        worker(client, bench.folder.parent) as doomed,
        bench.open(bench.command("sh sim.sh {{x}}"), executor=client) as runner,
    ):
        bench.start(runner, 1, 2, 3, 4)
        pids = bench.pids(4)
        doomed.kill()
        bench.until(lambda: len(bench.living(pids)) == 2)
        go.touch()
        assert [reading.values["y"] for reading in bench.finish(runner, 4)] == [1, 2, 3, 4]


def test_a_function_that_segfaults_takes_one_worker_at_most(bench, client, address):
    with worker(client, bench.folder.parent) as doomed:
        source = f"""
            import ctypes, os, time
            def f(x):
                if os.getpid() == {doomed.pid} or os.getppid() != {os.getpid()}:
                    ctypes.string_at(0)
                return time.sleep(1) or x
        """
        values = bench.values(bench.function(source), 1, 2, 3, executor=client)
    assert any("SIGSEGV" in str(value) for value in values)
    assert any(isinstance(value, float) for value in values)
    assert len(client.nthreads()) == 1


def test_a_missing_extra_gives_the_install_command(bench, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(Error, match=r'pip install "\.\[cluster\]"'):
        bench.open(bench.command("echo 1"), scheduler="unused")


def test_the_restrictions_of_dasks_executor_hold(bench, client, address):
    with worker(client, bench.folder.parent) as chosen:
        [place] = [place for place, pid in client.run(os.getpid).items() if pid == chosen.pid]
        simulator = bench.function("import os\ndef f(x): return os.getpid()")
        assert bench.values(simulator, *range(8), executor=client.get_executor(workers=[place])) == [chosen.pid] * 8
