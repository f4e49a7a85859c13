"""Lists and hashes a simulator's files. Journals and the runs' folders are never among them."""

from __future__ import annotations

import hashlib
import os
import re
import socket
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path, PurePath, PurePosixPath, PureWindowsPath
from typing import NamedTuple

_SETTLED_SECONDS = 3  # A file that changed more recently could change again, and keep the same time stamp.
_MAX_ENTRIES = 2000  # A model may lie in a home folder, which is too large to look through.
_SIDE_FILE = re.compile(r"(?:-wal|-shm|-journal|\.lock|\.running|\.(?:replaced|rescued)-[0-9]+)$")
_PURE_PATH = PureWindowsPath if os.name == "nt" else PurePosixPath
journals: set[str] = set()  # the real paths of the journals that this process has written to


class Version(NamedTuple):
    """What changes when a file is written."""

    size: int
    nanoseconds: int
    inode: int


def is_journal_file(path: str | Path) -> bool:
    """Whether the path is a journal, one of its side files, or a link to one of them."""
    if ".runs.db" in os.path.basename(path):
        return True
    return _SIDE_FILE.sub("", os.path.realpath(path)) in journals


def files_in(path: Path) -> Iterator[Path]:
    """Yield the file itself, or every file below a folder. Caches are left out."""
    if path.is_file() and not is_journal_file(path):
        yield path
    for parent, folders, names in os.walk(path, followlinks=True):
        folders[:] = sorted(name for name in folders if name not in ("__pycache__", ".git") and not holds_runs(name))
        files = (Path(parent, name) for name in sorted(names) if not holds_runs(name))
        yield from (file for file in files if not is_journal_file(file))


def entries_near(folder: Path) -> Iterator[os.DirEntry[str]]:
    """Yield the files and folders below a folder, the nearest first. Tools' folders are left out."""
    folders, count = deque([str(folder)]), 0
    while folders and count < _MAX_ENTRIES:
        with suppress(OSError), os.scandir(folders.popleft()) as listing:
            for entry in sorted(listing, key=lambda entry: entry.name)[: _MAX_ENTRIES - count]:
                count += 1
                if holds_runs(entry.name):
                    continue
                if entry.is_dir() and not _is_of_a_tool(entry):
                    folders.append(entry.path)
                    yield entry
                elif entry.is_file():
                    yield entry


def holds_runs(name: str) -> bool:
    return name.endswith((".runs", ".runs.d")) or ".runs.db" in name


def digest(file: Path) -> str | None:
    """Return the SHA-256 hash of a file's content, or `None` if the file cannot be read or is a journal."""
    try:
        if not file.is_file() or is_journal_file(file):
            return None
        status = file.stat()
        is_settled = time.time() - max(status.st_mtime, status.st_ctime) > _SETTLED_SECONDS
        compute = _cached_digest if is_settled else _cached_digest.__wrapped__
        return compute(file, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    except OSError:
        return None


def text_digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


def version_of(file: str | Path) -> Version | None:
    """Return `None` for a file that does not exist."""
    try:
        status = os.stat(file)
    except (OSError, ValueError):
        return None
    return Version(status.st_size, status.st_mtime_ns, status.st_ino)


def on_host(file: str | Path) -> str:
    return f"{socket.gethostname()}:{file}"


def portable(path: PurePath) -> PurePath:
    """Return the path in a form that any system can unpickle. Linux cannot make a `WindowsPath`, for example."""
    return _PURE_PATH(path.as_posix())


def native(path: PurePath) -> Path:
    return Path(path.as_posix())


@lru_cache(maxsize=100_000)
def _cached_digest(file: Path, *_version: int) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _is_of_a_tool(folder: os.DirEntry[str]) -> bool:
    is_environment = any(os.path.exists(os.path.join(folder, mark)) for mark in ("pyvenv.cfg", "conda-meta"))
    return is_environment or folder.name.startswith(".") or folder.name in ("__pycache__", "node_modules")
