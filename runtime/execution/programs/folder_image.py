"""Gives a run its own image of the model's folder, so that it can neither see another run's files nor spoil ours."""

from __future__ import annotations

import os
import shutil
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from sopt.common.errors import Error
from sopt.runtime.execution.processes import WINDOWS
from sopt.runtime.execution.readings import TracedReading
from sopt.runtime.sources.files import Version, entries_near, holds_runs, is_journal_file, on_host, version_of

_MAX_BYTES_COPIED = 64 << 20  # The files that no word names are copied up to this size in all, the smallest first.
_FOLDERS_ABOVE = 2  # So many folders above the model's are in the image too, for paths such as `../data`.
_MAX_LINKS_ABOVE = 300  # A folder with more entries is no part of the project, as /tmp is not.
_MAX_BYTES_HELD = 1 << 16
_held: dict[Path, bytes] = {}  # of new files that another run had made first. They are added if the file is a log.
_lock = threading.Lock()  # No image is made while a run hands its files back.


class FolderImage:
    """The `copied` files and folders are the run's own, and all else is a link. With none, it is the folder itself."""

    def __init__(self, home: Path, copied: Sequence[Path], make_folder: Callable[[], Path]) -> None:
        self.folder = self._given_home = home
        self._home = Path(os.path.abspath(home))
        self._top = [self._home, *self._home.parents][: _FOLDERS_ABOVE + 1][-1]
        self._own = {path for each in copied if (path := Path(os.path.abspath(each))).is_relative_to(self._top)}
        self._copies: dict[Path, tuple[Version | None, Version | None]] = {}  # of the original and of its copy
        self._linked: dict[Path, Version | None] = {}
        self._root = make_folder() if self._own else None
        if self._root:
            self.folder = self._image_of(self._home)
            try:
                with _lock:
                    self._fill()
            except OSError as error:
                self.close()
                raise Error(f"cannot set up the run's folder {self.folder}: {error}") from None

    def place_of(self, path: str) -> str:
        """Return the full path of something beside the model: the run's own copy, if it has one."""
        original = Path(os.path.abspath(self._home / path))
        return os.path.join(self.folder if original in self._own else self._given_home, path)

    def has(self, path: Path) -> bool:
        """Whether the path leads to a place in the image itself, and not through a link."""
        return bool(self._root and Path(os.path.realpath(path)).is_relative_to(self._root.resolve()))

    def handed_back(self, reading: TracedReading) -> TracedReading:
        """Put the run's new files beside the model, and the lines that it added to a file. Nothing is replaced."""
        written, scratch = list(reading.written), list(reading.scratch)
        with _lock:
            for original, file in self._changed_files():
                scratch.append(Path(os.path.relpath(original, self._home)).as_posix())
                with suppress(OSError):
                    written += scratch[-1:] * self._hand_back(original, file)
        shared = [on_host(file) for file, version in self._linked.items() if version_of(file) != version]
        return replace(reading, written=(*written,), scratch=(*scratch,), overwritten=(*reading.overwritten, *shared))

    def close(self) -> None:
        if self._root:
            shutil.rmtree(self._root, ignore_errors=True)

    def _image_of(self, path: Path) -> Path:
        assert self._root
        return self._root / path.relative_to(self._top)

    def _fill(self) -> None:
        folders = {folder for path in (self._home, *self._own) for folder in (path, *path.parents) if folder.is_dir()}
        for folder in sorted(folder for folder in folders if folder.is_relative_to(self._top)):
            self._image_of(folder).mkdir(exist_ok=True)
            is_above, paths = folder in self._home.parents, []
            with suppress(PermissionError):
                paths = [folder / name for name in os.listdir(folder) if not holds_runs(name)]
            if is_above and len(paths) > _MAX_LINKS_ABOVE:
                paths = [path for path in paths if path in self._own]
            for path in set(paths) - folders:
                with suppress(FileNotFoundError):
                    self._add(path, self._image_of(path), is_above)

    def _add(self, path: Path, image: Path, is_above: bool) -> None:
        if is_journal_file(path):
            return
        if (path in self._own or (WINDOWS and path.is_file() and not is_above)) and os.access(path, os.R_OK):
            shutil.copy2(path, image)
            self._copies[path] = version_of(path), version_of(image)
            return
        with suppress(*[OSError] * WINDOWS):  # Windows lets only some users make links.
            image.symlink_to(path, path.is_dir())
        if self._home in self._own and not is_above and path.is_file():
            self._linked[path] = version_of(path)

    def _changed_files(self) -> Iterator[tuple[Path, Path]]:
        for parent, _, names in os.walk(self._root) if self._root else ():
            for file in (Path(parent, name) for name in names if "__pycache__" not in parent):
                original = self._top / file.relative_to(self._root or "")
                if not file.is_symlink() and version_of(file) != self._copies.get(original, (None, None))[1]:
                    yield original, file

    def _hand_back(self, original: Path, file: Path) -> bool:
        if not os.path.lexists(original):
            original.parent.mkdir(parents=True, exist_ok=True)
            _held.pop(original, None)
            return bool(shutil.move(file, original))
        version = self._copies.get(original, (None, None))[0]
        if not version and file.stat().st_size < _MAX_BYTES_HELD:
            _held[original] = _held.get(original, b"") + file.read_bytes()
        if not version or file.stat().st_size <= version.size:
            return False
        with original.open("r+b") as old, file.open("rb") as new:
            start = old.read(version.size)
            if is_log := start[-1:] in (b"", b"\n") and new.read(version.size) == start:
                old.seek(0, os.SEEK_END)
                old.write(_held.pop(original, b""))
                shutil.copyfileobj(new, old)
        return is_log


def small_entries(home: Path) -> list[Path]:
    """Return the folders and the files that a run gets for itself when it has to work in the model's folder."""
    sizes = {Path(entry): (version_of(entry.path) or (0,))[0] * entry.is_file() for entry in entries_near(home)}
    left, chosen = _MAX_BYTES_COPIED, [home]
    for path in sorted(sizes, key=sizes.__getitem__):
        if (left := left - sizes[path]) >= 0:
            chosen.append(path)
    return chosen
