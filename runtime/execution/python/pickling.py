"""Sends the user's functions and exceptions to another process."""

from __future__ import annotations

import os
import pickle
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import ModuleType
from typing import Any

import cloudpickle

from sopt.runtime.execution.errors import cannot_start, summary
from sopt.runtime.sources.modules import file_of, is_library

_registry_lock = threading.Lock()  # cloudpickle's list of modules to send by value is global.


def dump_function(simulator: str, function: Callable[..., object]) -> bytes:
    """Pickle the function with the user's modules beside it, since a worker may be unable to import those."""
    with _registry_lock:
        registered = cloudpickle.list_registry_pickle_by_value()
        modules = [module for module in _modules_beside(function) if module.__name__ not in registered]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            with suppress(Exception):  # A global such as a lock cannot be pickled, but an import makes it anew.
                return bytes(cloudpickle.dumps(function))
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
        try:
            return bytes(cloudpickle.dumps(function))
        except Exception as error:
            reason = f"its function cannot be sent to another process, as workers and timeouts need: {summary(error)}"
            raise cannot_start(simulator, reason) from error


def load_function(simulator: str, pickled: bytes) -> Any:
    try:
        return pickle.loads(pickled)
    except Exception as error:
        raise cannot_start(simulator, f"a worker cannot load its function: {summary(error)}") from error


def _modules_beside(function: object) -> list[ModuleType]:
    while isinstance(function, partial):
        function = function.func
    home = file_of(sys.modules.get(getattr(function, "__module__", None) or ""))
    if home is None:
        return []
    files = {module: file_of(module) for name, module in sys.modules.copy().items() if _is_users(name, module)}
    return [module for module, file in files.items() if os.path.dirname(file or "") == os.path.dirname(home)]


def _is_users(name: str, module: ModuleType) -> bool:
    return not is_library(name, file_of(module)) and module.__name__ == name


def outcome_of(call: Callable[[], object]) -> bytes:
    """Pickle what the call returns or raises. An exception travels as a result, so that no executor acts on it."""
    try:
        return bytes(cloudpickle.dumps(call()))
    except BaseException as error:
        arguments = [each if isinstance(each, str | int | float | None) else repr(each) for each in error.args]
        return bytes(cloudpickle.dumps(partial(_raise, type(error), arguments)))


def result_of(outcome: bytes) -> Any:
    """Return or raise what `outcome_of` has pickled."""
    result = pickle.loads(outcome)
    return result() if isinstance(result, partial) else result


def _raise(kind: type[BaseException], arguments: list[Any]) -> None:
    """A user's exception may have a constructor that does not take its own `args`, so that is passed over."""
    error, builtin = kind.__new__(kind), next(base for base in kind.__mro__ if base.__module__ == "builtins")
    builtin.__init__(error, *arguments)  # type: ignore[misc]
    raise error
