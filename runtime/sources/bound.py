"""Makes digests of a function that is bound from Python. It may have no file, so its compiled code is compared."""

from __future__ import annotations

import dis
import hashlib
import pickle
import sys
import sysconfig
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import cached_property, partial
from inspect import ismemberdescriptor
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

from sopt.runtime.sources.files import text_digest
from sopt.runtime.sources.modules import file_of, is_library

ANY_CODE = "code:"
CODE = f"{ANY_CODE}{sys.implementation.cache_tag}"  # Another version of Python compiles the same text to other code.
VALUE = "value:"
_MAX_DEPTH = 40


def bound_digests(function: object) -> dict[str, str]:
    """Return a digest of the user's code that the function can reach, and one of each value that this code names.

    Comments, line numbers and the function's own name do not count. A method that no code names is only a value, since
    a library may or may not call it.
    """
    walk = _Walk()
    walk.name("self", function)
    walk.follow(lambda name: name in walk.attributes or name.startswith("__"))
    code = text_digest(repr(sorted(walk.code) or _name_of(function)))
    walk.follow(lambda name: True)
    return {name: text_digest(repr(spellings)) for name, spellings in walk.values.items()} | {CODE: code}


class _Walk:
    """Follows a function's globals, closure and defaults, as far as the user's own code goes."""

    def __init__(self) -> None:
        self.code: set[str] = set()
        self.attributes: set[str] = set()  # the names that this code has after a dot, or as text
        self.values: dict[str, list[str]] = {}
        self._pending: deque[tuple[str, object]] = deque()
        self._members: list[tuple[str, object]] = []  # of classes, until they are followed
        self._named: dict[tuple[str, int], object] = {}  # Each value is kept, so that no other gets its id.
        self._spelt: dict[int, tuple[object, str]] = {}

    def name(self, name: str, value: object) -> None:
        if (name, id(value)) not in self._named:
            self._named[name, id(value)] = value
            self._pending.append((name, value))

    def follow(self, is_wanted: Callable[[str], bool]) -> None:
        """Spell all that has been named, and the members of classes that are wanted."""
        while self._pending or any(is_wanted(name) for name, _ in self._members):
            for name, member in self._members:
                if is_wanted(name):
                    self.name(name, member)
            self._members = [each for each in self._members if not is_wanted(each[0])]
            while self._pending:
                name, value = self._pending.popleft()
                self.values.setdefault(VALUE + name, []).append(self._spell(value))

    def _spell(self, value: object, depth: int = 0) -> str:
        """Return a text that is the same in every process that has the same value. No value is walked twice."""
        if value is None or isinstance(value, str | bytes | int | float):
            return repr(value)
        if id(value) not in self._spelt:
            self._spelt[id(value)] = value, "..."
            if depth < _MAX_DEPTH:
                self._spelt[id(value)] = value, text_digest(self._content(value, partial(self._spell, depth=depth + 1)))
        return self._spelt[id(value)][1]

    def _content(self, value: Any, inner: Callable[[object], str]) -> str:
        match value:
            case list() | tuple():
                return ",".join(map(inner, value)).join("[]")
            case set() | frozenset():
                return ",".join(sorted(map(inner, value))).join("{}")
            case dict():
                return inner([list(value), list(value.values())])
            case partial():
                self._name_all({**value.keywords, "arguments": value.args})
                return inner(value.func)
            case MethodType():
                return inner([value.__func__, value.__self__])
            case staticmethod() | classmethod():
                return inner(value.__func__)
            case property():
                return inner(value.fget)
            case cached_property():
                return inner(value.func)
            case FunctionType() if _is_users(value.__code__.co_filename):
                return self._function(value)
            case type() if _is_users_class(value):
                self._members += [member for member in vars(value).items() if _is_member(*member)]
                return inner(value.__bases__)
            case _ if _is_users_class(type(value)):
                slots = (
                    name for kind in type(value).__mro__ for name, v in vars(kind).items() if ismemberdescriptor(v)
                )
                self._name_all({name: getattr(value, name, None) for name in slots} | getattr(value, "__dict__", {}))
                return inner(type(value))
            case _ if callable(value) and hasattr(value, "__wrapped__"):
                return inner(value.__wrapped__)
            case FunctionType() | type() | ModuleType():
                return _name_of(value)
        with suppress(Exception):
            hashed = hashlib.sha256()  # A large array goes through it without a copy.
            pickle.Pickler(SimpleNamespace(write=hashed.update), 5).dump(value)
            return hashed.hexdigest()
        return _name_of(value)

    def _function(self, function: FunctionType) -> str:
        code = function.__code__
        steps = [step for each in _nested(code) for step in dis.get_instructions(each)]
        texts = [step for step in steps if isinstance(step.argval, str)]
        names = {step.argval for step in texts if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        attributes = {step.argval for step in texts if step.opname.endswith(("_ATTR", "_METHOD", "_CONST"))}
        self.attributes |= attributes
        used = {name: function.__globals__[name] for name in sorted(names) if name in function.__globals__}
        for name, cell in zip(code.co_freevars, function.__closure__ or ()):
            with suppress(ValueError):  # The cell may still be empty.
                used[name] = cell.cell_contents
        defaults = zip(reversed(code.co_varnames[: code.co_argcount]), reversed(function.__defaults__ or ()))
        scopes, seen = [used | dict(defaults) | (function.__kwdefaults__ or {})], set[object]()
        for scope in scopes:
            self._name_all(scope)
            for module in (each for each in scope.values() if (file := file_of(each)) and _is_users(file)):
                if module not in seen:
                    seen.add(module)
                    scopes.append({name: vars(module)[name] for name in sorted(attributes & vars(module).keys())})
        arguments = ("" if isinstance(step.argval, CodeType) else self._spell(step.argval) for step in steps)
        hashed = text_digest(repr([(step.opname, argument) for step, argument in zip(steps, arguments)]))
        self.code.add(hashed)
        return hashed

    def _name_all(self, values: Mapping[str, object]) -> None:
        for name, value in values.items():
            self.name(name, value)


def _nested(code: CodeType) -> Iterable[CodeType]:
    return [code, *(each for inner in code.co_consts if isinstance(inner, CodeType) for each in _nested(inner))]


def _is_member(name: str, value: object) -> bool:
    kinds = (FunctionType, staticmethod, classmethod, property)
    return isinstance(value, kinds) or not name.startswith(("__", "_abc_"))


def _is_users(file: str) -> bool:
    return not (is_library("", file) or file.startswith((sysconfig.get_path("stdlib"), "<frozen")))


def _is_users_class(kind: type) -> bool:
    return kind.__module__ == "__main__" or not is_library(kind.__module__, file_of(sys.modules.get(kind.__module__)))


def _name_of(value: object) -> str:
    return str(getattr(value, "__qualname__", None) or getattr(value, "__name__", type(value).__qualname__))
