"""Makes digests of a function that is bound from Python. It may have no file, so its compiled code is compared."""

from __future__ import annotations

import dis
import hashlib
import pickle
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from sopt.runtime.sources.files import text_digest
from sopt.runtime.sources.modules import file_of, is_library

ANY_CODE = "code:"
CODE = f"{ANY_CODE}{sys.implementation.cache_tag}"  # Another version of Python compiles the same text to other code.
VALUE = "value:"
_MAX_DEPTH = 40


def bound_digests(function: object) -> dict[str, str]:
    """Return a digest of the user's code that the function can reach, and one of each value that this code names.

    Comments, line numbers and the function's own name do not count.
    """
    walk = _Walk()
    walk.name("self", function)
    for name, value in walk.pending:
        walk.values.setdefault(VALUE + name, []).append(walk.spelt(value))
    values = {name: text_digest(repr(spellings)) for name, spellings in walk.values.items()}
    return values | {CODE: text_digest(repr(sorted(walk.code) or _name_of(function)))}


class _Walk:
    """Follows a function's globals, closure and defaults, as far as the user's own code goes."""

    def __init__(self) -> None:
        self.code: set[str] = set()
        self.values: dict[str, list[str]] = {}
        self.pending: list[tuple[str, object]] = []
        self._named: set[tuple[str, int]] = set()

    def name(self, name: str, value: object) -> None:
        if (name, id(value)) not in self._named:
            self._named.add((name, id(value)))
            self.pending.append((name, value))

    def spelt(self, value: Any, above: tuple[int, ...] = ()) -> str:
        """Return a text that is the same in every process that has the same value."""
        if value is None or isinstance(value, str | bytes | int | float):
            return repr(value)
        if id(value) in above or len(above) > _MAX_DEPTH:
            return "..."
        inner = partial(self.spelt, above=(*above, id(value)))
        match value:
            case list() | tuple():
                return ",".join(map(inner, value)).join("[]")
            case set() | frozenset():
                return ",".join(sorted(map(inner, value))).join("{}")
            case dict():
                return inner(list(value.items()))
            case partial():
                self._name_all({**value.keywords, "arguments": value.args})
                return inner(value.func)
            case MethodType():
                return inner([value.__func__, value.__self__])
            case staticmethod() | classmethod():
                return inner(value.__func__)
            case property():
                return inner(value.fget)
            case FunctionType() if _is_users(value.__code__.co_filename):
                return self._function(value)
            case type() if _is_users_class(value):
                return inner([[v for name, v in vars(value).items() if _is_member(name, v)], value.__bases__])
            case _ if _is_users_class(type(value)) and hasattr(value, "__dict__"):
                self._name_all(vars(value))
                return inner(type(value))
            case _ if callable(value) and hasattr(value, "__wrapped__"):
                return inner(value.__wrapped__)
            case FunctionType() | type() | ModuleType():
                return _name_of(value)
        with suppress(Exception):
            return hashlib.sha256(pickle.dumps(value, 5)).hexdigest()
        return _name_of(value)

    def _function(self, function: FunctionType) -> str:
        code = function.__code__
        names = sorted({name for each in _nested(code) for name in each.co_names})
        scopes = [function.__globals__]
        for name, cell in zip(code.co_freevars, function.__closure__ or ()):
            with suppress(ValueError):  # The cell may still be empty.
                self.name(name, cell.cell_contents)
        for scope in scopes:
            used = {name: scope[name] for name in names if name in scope}
            self._name_all(used)
            modules = (vars(each) for each in used.values() if (file := file_of(each)) and _is_users(file))
            scopes += [module for module in modules if not any(module is known for known in scopes)]
        defaults = zip(reversed(code.co_varnames[: code.co_argcount]), reversed(function.__defaults__ or ()))
        self._name_all(dict(defaults) | (function.__kwdefaults__ or {}))
        steps = text_digest(repr([list(self._steps(each)) for each in _nested(code)]))
        self.code.add(steps)
        return steps

    def _steps(self, code: CodeType) -> Iterator[tuple[str, str]]:
        for step in dis.get_instructions(code):
            yield step.opname, "" if isinstance(step.argval, CodeType) else self.spelt(step.argval)

    def _name_all(self, values: Mapping[str, object]) -> None:
        for name, value in values.items():
            self.name(name, value)


def _nested(code: CodeType) -> Iterable[CodeType]:
    return [code, *(each for inner in code.co_consts if isinstance(inner, CodeType) for each in _nested(inner))]


def _is_member(name: str, value: object) -> bool:
    kinds = (FunctionType, staticmethod, classmethod, property, int, float, tuple)
    return isinstance(value, kinds) and name != "__firstlineno__"


def _is_users(file: str) -> bool:
    return not (is_library("", file) or file.startswith((sysconfig.get_path("stdlib"), "<frozen")))


def _is_users_class(kind: type) -> bool:
    return kind.__module__ == "__main__" or not is_library(kind.__module__, file_of(sys.modules.get(kind.__module__)))


def _name_of(value: object) -> str:
    return str(getattr(value, "__qualname__", None) or getattr(value, "__name__", type(value).__qualname__))
