"""Finds the Python files that a simulator is made of, without running any of them."""

from __future__ import annotations

import ast
import os
import sys
import warnings
from functools import lru_cache
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType

from sopt.compiler.simulator import Simulator


def split_reference(reference: str) -> tuple[str, str]:
    """Split `file.py:function` into the file or module, and the function's name."""
    source, _, name = reference.rpartition(":")
    return source, name


def is_file(source: str) -> bool:
    return source.endswith(".py") or "/" in source or "\\" in source


def is_library(name: str, file: str | None) -> bool:
    """Whether a module belongs to Python, to sopt or to an installed package, rather than to the user."""
    top = name.partition(".")[0]
    if file is None or top in sys.stdlib_module_names or top in ("sopt", "__main__"):
        return True
    return "site-packages" in file or "dist-packages" in file


def file_of(module: object) -> str | None:
    file = vars(module).get("__file__") if isinstance(module, ModuleType) else None  # getattr could load a lazy module.
    return file if isinstance(file, str) else None


def function_files(simulator: Simulator) -> list[Path]:
    """Return the function's file and the files beside it that it imports. An installed module gives none."""
    file = function_file(simulator)
    if file and is_file(split_reference(simulator.function or "")[0]):
        return imported_files(file, file.parent)
    if file and file.is_relative_to(simulator.folder) and not is_library("", str(file.relative_to(simulator.folder))):
        return imported_files(file, simulator.folder)
    return []


def function_file(simulator: Simulator) -> Path | None:
    source, _ = split_reference(simulator.function or "")
    if is_file(source) or not source:
        return simulator.folder / source
    parts = source.split(".")
    places = [str(simulator.folder), *sys.path]
    if PathFinder.find_spec(parts[0], places) is None:  # An editable installation has a finder of its own.
        specs = (finder.find_spec(parts[0], None) for finder in sys.meta_path if hasattr(finder, "find_spec"))
        if spec := next(filter(None, specs), None):
            if len(parts) == 1:
                return Path(spec.origin) if spec.origin else None
            places, parts = list(spec.submodule_search_locations or ()), parts[1:]
    return next((file for place in places if (file := _module_file(Path(place), parts))), None)


def imported_files(start: Path, root: Path) -> list[Path]:
    """Return a Python file, and the files in `root` that it imports, directly or not."""
    found = [start]
    for file in found:
        for level, parts in _scan(file)[0]:
            base = file.parents[min(level, len(file.parents)) - 1] if level else root
            modules = (_module_file(base, parts[:length]) for length in range(1, len(parts) + 1))
            found += [module for module in modules if module and module not in found]
        package = file.with_name("__init__.py")
        if file.parent != root and package not in found and package.is_file():
            found.append(package)
    return found


def mentioned_files(file: Path) -> list[Path]:
    """Return the files and folders beside a Python file whose names are strings in it. They are probably its data."""
    names = (name for name in _scan(file)[1] if name.strip("./\\") and not os.path.isabs(name))
    return [file.parent / name for name in names if os.path.exists(file.parent / name)]


def _module_file(root: Path, parts: list[str]) -> Path | None:
    stem = os.path.join(root, *parts)
    return next(
        (Path(file) for file in (os.path.join(stem, "__init__.py"), stem + ".py") if os.path.isfile(file)), None
    )


def _scan(file: Path) -> tuple[list[tuple[int, list[str]]], list[str]]:
    try:
        return _parse(file.read_bytes())
    except (OSError, SyntaxError, ValueError, RecursionError):
        return [], []  # The error is reported when the file is run.


@lru_cache(maxsize=256)
def _parse(source: bytes) -> tuple[list[tuple[int, list[str]]], list[str]]:
    """Return the source's imports and its short strings. An import is its leading dots' count and its name's parts."""
    with warnings.catch_warnings(action="ignore"):
        tree = ast.parse(source)
    imports, strings = [], []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imports += [(0, alias.name.split(".")) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            package = node.module.split(".") if node.module else []
            imports += [(node.level, [*package, alias.name]) for alias in node.names]
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and len(node.value) < 256:
            strings.append(node.value)
    foreign = sys.stdlib_module_names | {"sopt"}
    return [(level, parts) for level, parts in imports if level or parts[0] not in foreign], strings
