"""Notes which data files a function opens, through Python's audit events.

Compiled libraries and child processes raise no such events, so the files that they open by themselves go unseen.
"""

from __future__ import annotations

import os
import sys
import sysconfig
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from pathlib import Path, PurePath
from typing import Any

from sopt.runtime.execution.readings import TracedReading
from sopt.runtime.observations.trial import Reading
from sopt.runtime.sources.files import Version, on_host, version_of
from sopt.runtime.sources.modules import is_library

_WRITE_FLAGS = os.O_WRONLY | os.O_APPEND | os.O_CREAT | os.O_TRUNC
_SYSTEM_FOLDERS = ("/dev", "/proc", "/sys", "/etc", "/run", "/usr/lib", "/usr/share", "/System", "/Library")
_CHILD = os.path.abspath(os.devnull + ".child")  # This stands among the opened files for the start of a process.
_last_read: dict[tuple[int, str], Version | None] = {}
_recordings: dict[int | None, dict[str, int]] = {}  # There is one for each thread that is calling a function.


@contextmanager
def recording(opened: dict[str, int]) -> Iterator[None]:
    """Put each file that is opened in this block into `opened`, with all the flags that it was opened with."""
    _install_hook()
    thread = threading.get_ident()
    outer = _recordings.get(thread)
    _recordings[thread] = opened
    try:
        yield
    finally:
        if outer is None:
            del _recordings[thread]
        else:
            _recordings[thread] = outer


def with_data_files(reading: Reading, opened: dict[str, int], folder: Path) -> Reading:
    """Add to the reading those of the opened files that may be the user's data."""
    data = {path: flags for path, flags in opened.copy().items() if path != _CHILD and _may_be_data(path, folder)}
    if not data:
        return reading
    # A file that is new each time, and is read after a child process was started, is that child's output.
    outputs = [
        path for path, flags in data.items() if not flags & _WRITE_FLAGS and _CHILD in opened and _has_changed(path)
    ]
    names = {_name_of(path, folder): flags for path, flags in data.items() if os.path.isfile(path)}
    return TracedReading(
        **vars(reading),
        read=tuple(name for name, flags in names.items() if not flags & _WRITE_FLAGS),
        written=tuple(name for name, flags in names.items() if flags & _WRITE_FLAGS),
        overwritten=tuple(on_host(path) for path, flags in data.items() if flags & os.O_TRUNC or path in outputs),
    )


def _has_changed(path: str) -> bool:
    key = threading.get_ident(), path  # Runs that end together see one version, and it is new to each of them.
    before, _last_read[key] = _last_read.get(key), version_of(path)
    return before is not None and before != _last_read[key]


@cache
def _install_hook() -> None:
    sys.addaudithook(_on_event)  # Python cannot remove a hook, so one serves all calls.


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open":
        path, flags = arguments[0], arguments[2]
    elif event == "os.rename":
        path, flags = arguments[1], os.O_CREAT
    elif event == "sqlite3.connect":
        path, flags = arguments[0], os.O_RDONLY
    elif event in ("subprocess.Popen", "os.system"):
        path, flags = _CHILD, 0
    else:
        return
    # While the main thread is calling a function, any other thread is taken to work for that call.
    opened = _recordings.get(threading.get_ident(), _recordings.get(threading.main_thread().ident))
    if opened is not None:
        with suppress(TypeError, ValueError, OSError):  # The path may be a file descriptor.
            path = os.path.abspath(os.fsdecode(path))
            opened[path] = flags | opened.get(path, 0)


@lru_cache(maxsize=1024)  # Most runs open the same files.
def _may_be_data(path: str, folder: Path) -> bool:
    file = PurePath(path)
    if file.suffix == ".pyc" or "__pycache__" in file.parts or is_library("", path):
        return False
    if any(file.is_relative_to(each) and not folder.is_relative_to(each) for each in _system_folders()):
        return False
    if file.is_relative_to(folder):
        return True
    # Hidden folders such as ~/.cache hold the settings and caches of libraries.
    is_hidden = any(part.startswith(".") or part == "AppData" for part in file.parts if part not in folder.parts)
    return file.suffix != ".py" and not is_hidden


@cache
def _system_folders() -> list[str]:
    python = [sysconfig.get_path("stdlib"), os.path.join(sys.prefix, "share"), os.path.join(sys.prefix, "ssl")]
    return [*_SYSTEM_FOLDERS, *python, *filter(None, [os.environ.get("SYSTEMROOT")])]


@lru_cache(maxsize=1024)
def _name_of(path: str, folder: Path) -> str:
    """Return a relative path for a file near the model, which is likely to move with it, and else an absolute one."""
    nearby = [folder, *(parent for parent in folder.parents[:2] if parent != parent.parent)]
    is_near = any(PurePath(path).is_relative_to(each) for each in nearby)
    return PurePath(os.path.relpath(path, folder) if is_near else path).as_posix()
