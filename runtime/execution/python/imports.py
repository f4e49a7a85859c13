"""Imports a model's own Python files. Each solve reads them afresh, and leaves no `__pycache__`."""

from __future__ import annotations

import importlib
import importlib.util
import os
import sys
import tempfile
import threading
from collections.abc import Sequence
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import ClassVar

from sopt.runtime.sources.modules import file_of, is_library


class _UncachedLoader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        return compile(self.get_data(self.path), self.path, "exec", dont_inherit=True)


class ModuleScope:
    """The modules of one folder, kept apart from those of other models, which may have the same names.

    Python has only one `sys.modules`, so entering a scope takes the previous scope's modules out of it. Imports look
    in the folder first, as they do for a script. But the folder never hides the standard library, since a simulator
    may well be called `queue.py`.
    """

    _current: ClassVar[ModuleScope | None] = None
    _lock: ClassVar[threading.RLock] = threading.RLock()

    def __init__(self, folder: Path) -> None:
        self._folder = str(folder)
        self._names: set[str] = set()
        self._own: dict[str, ModuleType] = {}
        self._hidden: dict[str, ModuleType] = {}
        self._aliases: tempfile.TemporaryDirectory[str] | None = None

    def import_module(self, name: str) -> ModuleType:
        with self._lock:
            self.enter()
            importlib.invalidate_caches()
            return importlib.import_module(name)

    def import_file(self, file: Path) -> ModuleType:
        with self._lock:
            self.enter()
            importlib.invalidate_caches()
            name = file.stem
            if "." in name or is_library(name, file_of(sys.modules[name]) if name in sys.modules else ""):
                name = "_model_" + name.replace(".", "_")
            if not (found := PathFinder.find_spec(name)) or found.origin != str(file):
                self._make_importable(name, file)
            spec = importlib.util.spec_from_file_location(name, file, loader=_UncachedLoader(name, str(file)))
            assert spec and spec.loader
            module = importlib.util.module_from_spec(spec)
            self._hide(name)
            self._names.add(name)
            sys.modules[name] = module
            spec.loader.exec_module(module)
            return module

    def enter(self) -> None:
        if ModuleScope._current is self:
            return
        with self._lock:
            if ModuleScope._current:
                ModuleScope._current.leave()
            for name in [*self._own, *self._name_clashes()]:
                self._hide(name)
            sys.modules.update(self._own)
            sys.meta_path.insert(0, self)
            sys.path.append(self._folder)  # Processes that the simulator starts inherit this.
            sys.path[:0] = [self._aliases.name] if self._aliases else []
            ModuleScope._current = self

    def leave(self) -> None:
        with self._lock:
            if ModuleScope._current is not self:
                return
            self._own = {name: sys.modules.pop(name) for name in self._names if name in sys.modules}
            sys.modules.update(self._hidden)
            self._hidden = {}
            with suppress(ValueError):
                sys.meta_path.remove(self)
                del sys.path[-1 - sys.path[::-1].index(self._folder)]
                if self._aliases:
                    sys.path.remove(self._aliases.name)
            ModuleScope._current = None

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        """Find the modules that lie in this folder or below it. Python's import system calls this."""
        if is_library(name, ""):
            return None
        spec = PathFinder.find_spec(name, [self._folder, *sys.path] if path is None else path)
        place = spec and (spec.origin or next(iter(spec.submodule_search_locations or ()), None))
        if not (spec and place and Path(place).is_relative_to(self._folder)):
            return None
        if is_library(name, place.removeprefix(self._folder)):
            return None
        if isinstance(spec.loader, SourceFileLoader):
            spec.loader = _UncachedLoader(name, place)
        elif spec.origin:
            return spec  # A compiled extension cannot be loaded twice.
        self._names.add(name)
        return spec if spec.origin else None  # A plain folder must not hide a real package of its name.

    def _make_importable(self, name: str, file: Path) -> None:
        """Let the processes of a simulator's own pool find its file, which they import by the module's name."""
        self._aliases = tempfile.TemporaryDirectory(prefix="sopt-")
        alias = f"__file__ = {str(file)!r}\nexec(compile(__loader__.get_data(__file__), __file__, 'exec'))\n"
        Path(self._aliases.name, f"{name}.py").write_text(alias, "utf-8")
        sys.path.insert(0, self._aliases.name)

    def _name_clashes(self) -> list[str]:
        """Return the user's modules that were imported from elsewhere, and have the name of a module here."""
        try:
            entries = os.listdir(self._folder)
        except OSError:
            return []
        here = {entry.removesuffix(".py") for entry in entries if entry.endswith(".py")}
        here.update(entry for entry in entries if os.path.isfile(os.path.join(self._folder, entry, "__init__.py")))
        files = {name: file_of(module) for name, module in sys.modules.copy().items() if name.split(".")[0] in here}
        return [
            name
            for name, file in files.items()
            if file and not is_library(name, file) and not Path(file).is_relative_to(self._folder)
        ]

    def _hide(self, name: str) -> None:
        if name in sys.modules:
            self._hidden[name] = sys.modules.pop(name)
