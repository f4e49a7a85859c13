"""Lists and hashes a simulator's files. Journals and the runs' folders are never among them."""

from __future__ import annotations

import hashlib
import heapq
import os
import re
import socket
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from pathlib import Path, PurePath, PurePosixPath, PureWindowsPath
from typing import NamedTuple

_SETTLED_SECONDS = 3  # A file that changed more recently could change again, and keep the same time stamp.
_MAX_ENTRIES = 2000  # A model may lie in a home folder, which is too large to look through.
_TOOLS_FOLDERS = ("__pycache__", "node_modules")
_MARKS_OF_ENVIRONMENTS = ("pyvenv.cfg", "conda-meta")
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
    """Yield the files and folders below a folder, as far as a scan can afford. Tools' folders are left out.

    A subfolder comes whole or not at all, and the sooner the fewer entries lie on the way to its files.
    """
    left = _MAX_ENTRIES
    queue: list[tuple[int, str, list[os.DirEntry[str]], list[os.DirEntry[str]]]] = []
    queue.append((0, "", [], sorted(_listing(folder, None), key=lambda entry: entry.name)[:left]))
    while queue:
        distance, _, own, entries = heapq.heappop(queue)
        if (left := left - len(entries)) < 0:
            return
        yield from own
        for entry in (entry for entry in entries if not holds_runs(entry.name)):
            with suppress(OSError):
                if entry.is_file():
                    yield entry
                elif entry.is_dir() and not entry.name.startswith(".") and entry.name not in _TOOLS_FOLDERS:
                    inner = _listing(entry.path, left + 1)
                    if not any(each.name in _MARKS_OF_ENVIRONMENTS for each in inner):
                        heapq.heappush(queue, (distance + len(inner), entry.path, [entry], inner))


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


def _listing(folder: str | Path, most: int | None) -> list[os.DirEntry[str]]:
    with suppress(OSError), os.scandir(folder) as entries:
        return list(islice(entries, most))
    return []
