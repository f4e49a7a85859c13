"""Chooses the runner for a solve, and checks before any run that the simulators can start."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import Any

from sopt.common.errors import Error, SimulatorError
from sopt.compiler.simulator import Simulator
from sopt.runtime.execution.programs.command import Command
from sopt.runtime.execution.python.function import Function
from sopt.runtime.execution.runners.local import LocalRunner
from sopt.runtime.execution.runners.runner import Runnable, Runner


def open_runner(
    simulators: Sequence[Simulator],
    *,
    examples: Mapping[str, dict[str, Any]],
    functions: Mapping[str, Callable[..., object]],
    workers: int = 1,
    executor: Any = None,
    scheduler: str | None = None,
    journal: Path | None = None,
    timeout: float | None = None,
    warn: Callable[[str], None] = lambda message: None,
) -> Runner:
    """Return a runner for a `with` block. Whatever would make every run fail is raised now.

    `examples` holds one real set of inputs for each simulator, and `functions` replace what the model names.
    The runs' folders are made beside the `journal`.
    `timeout` limits the wait for a first worker, where one must be asked whether it has a program.
    """
    with ExitStack() as cleanup:
        # Scenarios share one runnable, so that a function is loaded once, and files go to a worker once.
        shared = cache(lambda declared: _runnable(declared, functions))
        runnables = {each.name: shared(each.declared) for each in simulators}
        for runnable, name in {runnable: name for name, runnable in runnables.items()}.items():
            if isinstance(runnable, Function):
                cleanup.callback(runnable.close)
                runnable.check(examples[name], warn)
        if scheduler is not None:
            if executor is not None:
                raise Error("give an executor or a scheduler, not both")
            from sopt.runtime.execution.runners.cluster import connect

            executor = cleanup.enter_context(connect(scheduler))
        if executor is None:
            runner: Runner = LocalRunner(runnables, journal, workers, warn)
        else:
            runner = _runner_on(executor, runnables, journal, workers)
        cleanup.push(runner.cleanup.pop_all())
        for name, runnable in runnables.items():
            if isinstance(runnable, Command):
                runnable.check(examples[name], partial(runner.workers_have, timeout=timeout))
        for command in {each for each in runnables.values() if isinstance(each, Command)}:
            for message in command.warnings():
                warn(message)
        runner.cleanup = cleanup.pop_all()
    return runner


def _runner_on(executor: Any, runnables: Mapping[str, Runnable], journal: Path | None, workers: int) -> Runner:
    if (dask := sys.modules.get("distributed")) and isinstance(executor, dask.Client | dask.cfexecutor.ClientExecutor):
        from sopt.runtime.execution.runners.cluster import ClusterRunner

        return ClusterRunner(runnables, journal, executor, workers)
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise Error(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}")
    from sopt.runtime.execution.runners.executor import ExecutorRunner

    return ExecutorRunner(runnables, journal, executor, workers)


def _runnable(simulator: Simulator, functions: Mapping[str, Callable[..., object]]) -> Runnable:
    name = simulator.name
    if name in functions:
        if not callable(functions[name]):
            raise Error(f"simulators['{name}'] must be a function, not {type(functions[name]).__name__}")
        return Function(simulator, functions[name])
    if simulator.function:
        return Function(simulator)
    if simulator.program:
        return Command(simulator)
    raise SimulatorError(
        f"simulator '{name}' has nothing to run: give it a 'python' or a 'command' line, bind a function to it with "
        f"simulators={{'{name}': function}}, or run it by hand with `sopt ask` and `sopt tell`"
    )
