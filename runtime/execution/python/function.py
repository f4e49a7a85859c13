"""Runs a simulator that is a Python function."""

from __future__ import annotations

import inspect
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any

from sopt.common.errors import SimulatorError
from sopt.common.suggestions import choices
from sopt.compiler.simulator import Simulator
from sopt.runtime.execution.errors import cannot_start, end_of, one_line, summary
from sopt.runtime.execution.python.imports import ModuleScope
from sopt.runtime.execution.python.opened_files import recording, with_data_files
from sopt.runtime.execution.python.pickling import dump_function, load_function
from sopt.runtime.execution.readings import interpret
from sopt.runtime.observations.estimate import Infeasible
from sopt.runtime.observations.trial import Reading
from sopt.runtime.sources.files import native, portable
from sopt.runtime.sources.modules import is_file, split_reference

_UNEVALUATED: dict[str, Any] = {}
if sys.version_info >= (3, 14):  # Annotations are lazy there, and may name what only a type checker imports.
    from annotationlib import Format

    _UNEVALUATED["annotation_format"] = Format.STRING


class Function:
    """The function that the model names, or the one `bound` in its place."""

    def __init__(self, simulator: Simulator, bound: Callable[..., object] | None = None) -> None:
        self.simulator = simulator
        self.bound = bound
        self.may_be_random = False  # whether it is not declared so, but is called without the seed that it takes
        self._scope: ModuleScope | None = None
        self._loaded = bound
        self._loading = threading.Lock()  # A second import would take the modules away from a run in another thread.
        self._pickled: bytes | None = None
        self._opened_on_import: dict[str, int] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (replace(self.simulator, folder=portable(self.simulator.folder)), self.pickled())  # type: ignore[arg-type]

    def pickled(self) -> bytes | None:
        """Pickle the bound function. A function that the model names gives `None`, since workers import it."""
        if self.bound is not None and self._pickled is None:
            self._pickled = dump_function(self.simulator.name, self.bound)
        return self._pickled

    def load(self) -> Callable[..., object]:
        with self._loading:
            if self._loaded is None:
                with recording(self._opened_on_import):
                    self._loaded = self._import()
            return self._loaded

    def close(self) -> None:
        if self._scope:
            self._scope.leave()

    def run(self, arguments: dict[str, Any]) -> Reading:
        """Call the function in this thread. A BaseException such as SystemExit passes through."""
        function = self.load()
        if self._scope:
            self._scope.enter()
        opened = {path: flags & ~os.O_TRUNC for path, flags in self._opened_on_import.items()}
        started = time.perf_counter()
        try:
            with recording(opened):
                returned = function(**arguments)
            reading = interpret(self.simulator, returned)
        except Infeasible as reason:
            reading = Reading("infeasible", message=one_line(str(reason)))
        except Exception as error:
            reading = Reading("failed", message=summary(error), output=_traceback(error))
        reading = replace(reading, seconds=time.perf_counter() - started)
        return with_data_files(reading, opened, self.simulator.folder)

    def check(self, inputs: Collection[str], warn: Callable[[str], None]) -> None:
        """Raise a SimulatorError unless the function can be loaded, and can be called with these inputs."""
        function = self.load()
        if not callable(function):
            raise self._cannot_start(f"{one_line(repr(function), 60)} is not a function")
        try:
            # A decorator may supply or consume arguments, so it is the outer signature that counts.
            signature = inspect.signature(function, follow_wrapped=False, **_UNEVALUATED)
        except (TypeError, ValueError):
            return
        name = getattr(function, "__name__", "the function")
        if faults := _mismatches(name, signature, inputs, self.simulator.stochastic):
            raise self._cannot_start("; ".join(faults))
        if "seed" in signature.parameters and "seed" not in inputs and not self.simulator.stochastic:
            self.may_be_random = signature.parameters["seed"].default is None
            warn(
                f"{name} has a parameter 'seed', but simulator '{self.simulator.name}' is not declared 'stochastic', "
                "so sopt takes each run as exact. If its results are random, add the line 'stochastic' to it."
            )

    def _import(self) -> Callable[..., object]:
        source, name = split_reference(self.simulator.function or "")
        if not (source and name):
            raise self._cannot_start(f"write 'file.py:function', not '{self.simulator.function}'")
        file = Path(os.path.abspath(self.simulator.folder / source)) if is_file(source) else None
        if file and not file.is_file():
            raise self._cannot_start(f"there is no file '{source}' (looked for {file})")
        self._scope = ModuleScope(file.parent if file else self.simulator.folder)
        try:
            module = self._scope.import_file(file) if file else self._scope.import_module(source)
        except (Exception, SystemExit) as error:
            raise self._cannot_start(
                f"importing {source} raised {summary(error)}\n{_traceback(error)}".strip()
            ) from error
        try:
            function: Any = reduce(getattr, name.split("."), module)
        except AttributeError:
            known = [each for each, value in vars(module).items() if callable(value) and not each.startswith("_")]
            raise self._cannot_start(f"{source} has no function '{name}': {choices(name, known)}") from None
        if not callable(function):
            raise self._cannot_start(f"'{name}' in {source} is not a function")
        return function  # type: ignore[no-any-return]

    def _cannot_start(self, reason: str) -> SimulatorError:
        return cannot_start(self.simulator.name, reason)


def _mismatches(name: str, signature: inspect.Signature, inputs: Collection[str], stochastic: bool) -> list[str]:
    """Return a message for each way in which the function's parameters do not fit the simulator's inputs."""
    parameters = signature.parameters.values()
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters)
    named = [each for each in parameters if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)]
    keywords = [each.name for each in named if each.kind is not each.POSITIONAL_ONLY]
    given = [*inputs, "seed"] if stochastic else [*inputs]
    unwanted = [] if takes_any else [each for each in given if each not in keywords]
    supplied = set(given).intersection(keywords)
    lacking = [each.name for each in named if each.default is each.empty and each.name not in supplied]
    faults = []
    if "seed" in lacking and not stochastic:
        lacking.remove("seed")
        faults.append(f"{name} needs a 'seed': add the line 'stochastic' to the simulator")
    if "seed" in unwanted:
        unwanted.remove("seed")
        faults.append(f"{name} takes no 'seed': give it that parameter, or remove the line 'stochastic'")
    if unwanted:
        faults.append(f"{name} has no keyword parameter {_quoted(unwanted)} (it takes {_quoted(keywords)})")
    if lacking:
        faults.append(f"{name} needs {_quoted(lacking)}, but the model passes {_quoted(given)}, by keyword")
    return faults


def _traceback(error: BaseException) -> str:
    """Return the part of the traceback that lies in the user's code."""
    report = traceback.TracebackException.from_exception(error)
    ours = (str(Path(__file__).parents[1]), "<frozen importlib", str(Path(inspect.__file__).with_name("importlib")))
    report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(ours)]
    return end_of("".join(report.format())) if report.stack or isinstance(error, SyntaxError) else ""


def _quoted(names: Collection[str]) -> str:
    return ", ".join(f"'{name}'" for name in names) or "nothing"


def _unpickle(simulator: Simulator, pickled: bytes | None) -> Function:
    simulator = replace(simulator, folder=native(simulator.folder))
    function = Function(simulator, load_function(simulator.name, pickled) if pickled else None)
    function._pickled = pickled
    return function
