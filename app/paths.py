"""Paths that users give, and the files that sopt writes for them."""

import os
import shutil
from collections.abc import Callable, Iterable
from pathlib import Path
from uuid import uuid4

from sopt.common.errors import Error

PathLike = str | os.PathLike[str]

NOT_OURS = "it exists, and sopt did not write it; name another file"


def path_of(given: object, role: str) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise Error(f"{role} must be given by its path, not as {given!r}")
    return Path(given)


class OutputFile:
    """A file to write later, whole or not at all. It is found and checked now, before any work is done.

    `objection` is given the file that is there already, and says why it must stay. `in_use` are other files that the
    command reads or writes.
    """

    def __init__(self, path: Path, objection: Callable[[Path], str | None], in_use: Iterable[Path | None] = ()) -> None:
        self._name, self._objection = str(path), objection
        self._is_stream = os.path.exists(path) and not path.is_file() and not path.is_dir()  # such as /dev/stdout
        self._path = path.absolute() if self._is_stream else Path(os.path.realpath(path))
        if any(other and self._path == Path(os.path.realpath(other)) for other in in_use):
            raise self._error("that would destroy the model, a table, the journal or another output")
        self._check()

    def __str__(self) -> str:
        return self._name

    def write(self, content: bytes) -> None:
        self._check()  # A solve may take days, in which the user may have written to the file.
        draft = self._path if self._is_stream else self._path.with_name(f".sopt-{uuid4().hex}")
        try:
            draft.write_bytes(content)
            if not self._is_stream:
                if self._path.exists():
                    shutil.copymode(self._path, draft)
                draft.replace(self._path)
        except BrokenPipeError:
            raise
        except OSError as error:
            advice = "; if it is open in another program, close it" if isinstance(error, PermissionError) else ""
            raise self._error(f"{error.strerror}{advice}") from None
        finally:
            if not self._is_stream:
                draft.unlink(missing_ok=True)

    def _check(self) -> None:
        path = self._path
        try:
            if self._is_stream:
                return
            if path.is_dir() or not path.parent.is_dir():
                raise self._error("it is a folder" if path.is_dir() else "its folder does not exist")
            if not all(os.access(each, os.W_OK) for each in (path.parent, path) if each.exists()):
                raise self._error("it or its folder is read-only")
            if path.exists() and path.stat().st_size and (objection := self._objection(path)):
                raise self._error(objection)
        except OSError as error:
            raise self._error(str(error.strerror)) from None

    def _error(self, reason: str) -> Error:
        return Error(f"cannot write {self}: {reason}")
