"""Puts into words what can go wrong with a journal's file."""

from __future__ import annotations

import errno
import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sopt.common.errors import Error

NOT_A_JOURNAL = "is not a sopt journal, and was left as it is; name another file with --journal"
IN_USE = "is in use by another command: wait for that one to end, or stop it"
_DAMAGED = (
    "is damaged. Move it away, together with any files of its name that end in -wal, -shm or -journal. Then restore "
    "a copy, with the -wal or -journal file that belongs to that copy, or start anew"
)
_CAUSES = {
    "SQLITE_FULL": "cannot be written: the disk is full",
    "SQLITE_IOERR_LOCK": "lies on a disk that cannot lock files: name a file on another disk with --journal",
    "SQLITE_IOERR": "cannot be read or written: the disk may be full, faulty or no longer connected",
    "SQLITE_READONLY": "cannot be written: it or its folder is read-only",
    "SQLITE_CANTOPEN": "cannot be opened: its folder may be read-only, or the disk full",
    "SQLITE_NOTADB": NOT_A_JOURNAL,
    "SQLITE_CORRUPT": _DAMAGED,
    "SQLITE_BUSY": IN_USE,
}


def refusal(path: Path | None, cause: str) -> Error:
    return Error(f"the journal {path} {cause}")


def is_busy(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY")


@contextmanager
def explained(path: Path | None) -> Iterator[None]:
    """Turn SQLite's errors into ours. The user's code must not run inside: it may have a database of its own."""
    try:
        yield
    except json.JSONDecodeError:
        raise refusal(path, _DAMAGED) from None
    except OSError as error:
        is_read_only = error.errno in (errno.EACCES, errno.EROFS)
        raise refusal(
            path, _CAUSES["SQLITE_READONLY"] if is_read_only else f"cannot be used: {error.strerror}"
        ) from None
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorname", "")
        known = (cause for name, cause in _CAUSES.items() if code.startswith(name))
        raise refusal(path, next(known, f"cannot be used: {error}")) from None
