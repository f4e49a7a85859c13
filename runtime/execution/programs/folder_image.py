"""Gives a run its own image of the model's folder, so that it can neither see another run's files nor spoil ours."""

from __future__ import annotations

import os
import shutil
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from multiprocessing.util import Finalize
from pathlib import Path
from typing import Literal

from sopt.common.errors import Error
from sopt.runtime.execution.processes import WINDOWS
from sopt.runtime.execution.readings import TracedReading
from sopt.runtime.sources.files import Version, entries_near, holds_runs, is_journal_file, on_host, version_of

_MAX_BYTES_COPIED = 64 << 20  # The files that no word names are copied up to this size in all, the smallest first.
_MAX_LINKS_FAR_ABOVE = 300  # Three levels up, a folder with more entries is no part of the project, as /tmp is not.
_MAX_BYTES_HELD = 1 << 16
_PATIENCE = 10  # An idle image is kept so many times as long as it takes to make one.
_lock = threading.Lock()  # No image is brought up to date while a run hands its files back.

_Form = Version | Literal["folder", "link", "spoilt"]  # of a path in an image. A copy has its original's version.


class FolderImages:
    """Lends images to runs. One that is given back serves a later run, since to make one may take a second.

    It waits only so long, since no one tells a cluster's worker that the solve has ended.
    """

    def __init__(self, home: Path) -> None:
        self._home = home
        self._idle: dict[FolderImage, threading.Timer] = {}
        self._held: dict[Path, bytes] = {}
        self._seconds_to_make = 0.0

    @contextmanager
    def lent(self, named: Sequence[Path], whole: bool, make_folder: Callable[[], Path]) -> Iterator[FolderImage]:
        """The run gets its own copy of the `named` files, and with `whole` of all that is small."""
        if not (named or whole):
            yield FolderImage(self._home, None, self._held)
            return
        began, image = time.monotonic(), self._take() or FolderImage(self._home, make_folder(), self._held)
        try:
            image.update(named, whole)
            self._seconds_to_make = max(self._seconds_to_make, time.monotonic() - began)
            yield image
        except BaseException:
            image.close()
            raise
        timer = threading.Timer(_PATIENCE * self._seconds_to_make, self._expire, [image])
        timer.daemon = True
        self._idle[image] = timer
        timer.start()

    def close(self) -> None:
        while image := self._take():
            image.close()

    def _take(self) -> FolderImage | None:
        with _lock:
            if not self._idle:
                return None
            image, timer = self._idle.popitem()
        timer.cancel()
        return image

    def _expire(self, image: FolderImage) -> None:
        with _lock:
            if self._idle.pop(image, None):
                image.close()


class FolderImage:
    """Some files and folders in it are the run's own, and the rest are links. With no `place`, it is the original.

    `held` has the content of new files that another run had made first. It is added if the file proves to be a log.
    """

    def __init__(self, home: Path, place: Path | None, held: dict[Path, bytes]) -> None:
        self._given_home, self._home, self._held = home, Path(os.path.abspath(home)), held
        self._root = os.path.join(place, "image.runs", "") if place else ""  # By this name, no scan looks into it.
        self.folder = Path(self._image_of(str(self._home))) if place else home
        self._forms: dict[str, _Form] = {}  # by the original's path
        self._copies: dict[str, Version | None] = {}
        self._linked: dict[str, Version | None] = {}
        # Unlike `atexit`, this also runs when a worker of a process pool ends.
        self._removal = place and Finalize(self, shutil.rmtree, (place, True), exitpriority=0)

    def close(self) -> None:
        if self._removal:
            self._removal()

    def place_of(self, path: str) -> str:
        """Return the full path of something beside the model: the run's own copy, if it has one."""
        is_own = self._forms.get(os.path.abspath(self._home / path), "link") != "link"
        return os.path.join(self.folder if is_own else self._given_home, path)

    def has(self, path: Path) -> bool:
        """Whether the path leads to a place in the image itself, and not through a link."""
        return bool(self._root and Path(os.path.realpath(path)).is_relative_to(os.path.realpath(self._root)))

    def update(self, named: Sequence[Path], whole: bool) -> None:
        """Make the image like the model's folder as it is now."""
        try:
            with _lock:
                wanted = self._wanted([Path(os.path.abspath(file)) for file in named], whole)
                for path in sorted((path for path, form in self._forms.items() if wanted.get(path) != form))[::-1]:
                    _remove(self._image_of(path))
                    del self._forms[path]
                for path in sorted(wanted.keys() - self._forms.keys()):
                    with suppress(FileNotFoundError):
                        self._add(path, wanted[path])
        except OSError as error:
            raise Error(f"cannot set up the run's folder {self.folder}: {error}") from None
        inside = os.path.join(self._home, "")
        links = (path for path, form in self._forms.items() if whole and form == "link" and path.startswith(inside))
        self._linked = {path: version_of(path) for path in links if os.path.isfile(path)}

    def handed_back(self, reading: TracedReading) -> TracedReading:
        """Put the run's new files beside the model, and the lines that it added to a file. Nothing is replaced."""
        if not self._root:
            return reading
        written, scratch = list(reading.written), list(reading.scratch)
        intact, changed = self._compared()
        with _lock:
            for path in changed:
                image = self._image_of(path)
                if os.path.isfile(image) and not os.path.islink(image) and "__pycache__" not in path:
                    scratch.append(Path(os.path.relpath(path, self._home)).as_posix())
                    with suppress(OSError):
                        written += scratch[-1:] * self._hand_back(Path(path), Path(image))
        self._forms = intact | dict.fromkeys(changed, "spoilt")
        shared = [on_host(path) for path, then in self._linked.items() if _is_overwritten(then, version_of(path))]
        return replace(reading, written=(*written,), scratch=(*scratch,), overwritten=(*reading.overwritten, *shared))

    def _image_of(self, path: str) -> str:
        return self._root + path[len(self._home.anchor) :]

    def _wanted(self, named: Sequence[Path], whole: bool) -> dict[str, _Form]:
        """The folders above the model's are in the image too, for paths such as `../data`."""
        own = _small_entries(self._home) if whole else {}
        own |= {str(folder): "folder" for path in (self._home / "file", *named) for folder in path.parents}
        own |= {str(file): version for file in named if (version := version_of(file))}
        far_above, links = set(map(str, self._home.parents[2:])), dict[str, _Form]()
        for folder in (path for path, form in own.items() if form == "folder"):
            with suppress(OSError), os.scandir(folder) as listing:
                paths = [entry.path for entry in listing if not holds_runs(entry.name)]
                if folder not in far_above or len(paths) <= _MAX_LINKS_FAR_ABOVE:
                    links |= dict.fromkeys(paths, "link")
        return links | own

    def _add(self, path: str, form: _Form) -> None:
        image = self._image_of(path)
        if form == "folder":
            os.makedirs(image, exist_ok=True)
        elif Path(path).is_relative_to(self._home) and is_journal_file(path):
            return
        elif (form != "link" or (WINDOWS and Path(path).parent not in self._home.parents)) and _is_readable(path):
            shutil.copy2(path, image)
            self._copies[path] = version_of(image)
        else:
            with suppress(*[OSError] * WINDOWS):  # Windows lets only some users make links.
                os.symlink(path, image, WINDOWS and os.path.isdir(path))
        self._forms[path] = form

    def _compared(self) -> tuple[dict[str, _Form], list[str]]:
        """Return the paths that the run has left as they were, and those that it has made or changed."""
        intact, changed, folders = dict[str, _Form](), list[str](), [self._root]
        for folder in folders:
            with suppress(OSError), os.scandir(folder) as listing:
                for entry in listing:
                    form = self._forms.get(path := self._home.anchor + entry.path[len(self._root) :])
                    if entry.is_symlink():
                        is_intact = form == "link"
                    elif entry.is_dir():
                        is_intact = form == "folder"
                        folders.append(entry.path)
                    else:
                        is_intact = version_of(entry.path) == self._copies.get(path)
                    if form and is_intact:
                        intact[path] = form
                    else:
                        changed.append(path)
        return intact, changed

    def _hand_back(self, original: Path, file: Path) -> bool:
        if not os.path.lexists(original):
            original.parent.mkdir(parents=True, exist_ok=True)
            self._held.pop(original, None)
            return bool(shutil.move(file, original))
        version = self._forms.get(str(original))
        if not version and file.stat().st_size < _MAX_BYTES_HELD:
            self._held[original] = self._held.get(original, b"") + file.read_bytes()
        if not isinstance(version, Version) or file.stat().st_size <= version.size:
            return False
        with original.open("r+b") as old, file.open("rb") as new:
            start = old.read(version.size)
            if is_log := start[-1:] in (b"", b"\n") and new.read(version.size) == start:
                old.seek(0, os.SEEK_END)
                old.write(self._held.pop(original, b""))
                shutil.copyfileobj(new, old)
        return is_log


def _small_entries(home: Path) -> dict[str, _Form]:
    """Return the folders and the files that a run gets for itself when it has to work in the model's folder."""
    entries = list(entries_near(home))
    chosen: dict[str, _Form] = {entry.path: "folder" for entry in entries if entry.is_dir()}
    files = [(version, entry.path) for entry in entries if entry.is_file() and (version := version_of(entry.path))]
    left = _MAX_BYTES_COPIED
    for version, path in sorted(files):
        if (left := left - version.size) >= 0:
            chosen[path] = version
    return chosen


def _is_overwritten(then: Version | None, now: Version | None) -> bool:
    """A file that has grown is taken for a log, which runs may share."""
    return now != then and not (then and now and now.size > then.size)


def _is_readable(path: str) -> bool:
    return os.path.isfile(path) and os.access(path, os.R_OK)


def _remove(path: str) -> None:
    if os.path.isdir(path) and not os.path.islink(path):
        shutil.rmtree(path)
    else:
        Path(path).unlink(missing_ok=True)
