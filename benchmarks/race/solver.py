"""A racer's process. It solves each model that it is sent, and asks the harness for every run.

It runs as a script, on the sopt of any commit. So it uses only public names, unless it is asked to change the tuning.
"""

import os
import sys
import time
import warnings
from collections.abc import Mapping
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any

import sopt

_WARM_UP = "var a in 0.0..1.0\nvar b in 0..9\nsimulator s(a, b) { response y }\nminimize y"


def _keys(value: Any) -> Any:
    """Return an input with each row replaced by its key, since a row's class belongs to this commit."""
    if hasattr(value, "key"):
        return value.key
    return {key: _keys(each) for key, each in value.items()} if isinstance(value, Mapping) else value


def _solve(pipe: Connection, model: tuple[Any, ...], simulator: str, settings: dict[str, Any]) -> None:
    def simulate(seed: int | None = None, **inputs: Any) -> Any:
        pipe.send(("run", time.process_time() - began, (_keys(inputs), seed)))
        goes_on, responses = pipe.recv()
        if not goes_on:
            os._exit(0)
        if responses is None:
            raise RuntimeError("the run failed")
        return responses

    parsed, began = sopt.parse(*model), time.process_time()
    try:
        result = parsed.solve(simulators={simulator: simulate}, **settings)
        pipe.send(("answer", time.process_time() - began, (result.design, result.outlook)))
    except Exception as error:
        sys.excepthook(*sys.exc_info())
        pipe.send(("error", time.process_time() - began, repr(error)[:200]))


def serve(pipe: Connection) -> None:
    warnings.simplefilter("ignore")
    sopt.parse(_WARM_UP).solve(simulators={"s": lambda a, b: a + b * b}, budget=7)  # Imports are paid off the clock.
    for name, value in pipe.recv().items():
        setattr(import_module("sopt.backends.tuning"), name, value)
    while job := pipe.recv():
        if not os.fork():
            _solve(pipe, *job)
            os._exit(0)
        if status := os.wait()[1]:
            pipe.send(("error", 0.0, f"its process ended with status {status}"))


if __name__ == "__main__":
    serve(Connection(int(sys.argv[1])))
