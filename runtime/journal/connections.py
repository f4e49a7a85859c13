"""Connects to a journal's file. It is always in SQLite's rollback mode, which works on any disk that can lock files."""

from __future__ import annotations

import os
import shutil
import sqlite3
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

from sopt.runtime.journal.errors import NOT_A_JOURNAL, refusal
from sopt.runtime.journal.formats import APPLICATION, FORMAT, SCHEMA
from sopt.runtime.journal.migrations import migrate

_WAIT_SECONDS = 15  # A writer and a reader wait this long for each other.


def writer(path: Path) -> sqlite3.Connection:
    """Return a connection to a journal of today's format. The file is created or migrated if it must be."""
    with ExitStack() as on_error:
        connection = on_error.enter_context(closing(_connect(path, alone=True)))
        is_new = _is_new(connection, path)
        connection.executescript("PRAGMA journal_mode = DELETE; PRAGMA locking_mode = NORMAL")
        if is_new:
            connection.executescript(SCHEMA)
        migrate(connection)
        on_error.pop_all()
    return connection


def snapshot(path: Path) -> sqlite3.Connection | None:
    """Return the journal as it is now, in memory and in today's format, or `None` if the file is still empty."""
    with ExitStack() as stack:
        file = path.resolve()
        # SQLite must write to take in the side files of a killed command, and a reader leaves the original alone.
        if is_copy := os.path.exists(f"{file}-wal") or not os.access(file.parent, os.W_OK):
            copy = Path(stack.enter_context(tempfile.TemporaryDirectory()), file.name)
            for ending in (each for each in ("", "-wal", "-journal") if os.path.exists(f"{file}{each}")):
                shutil.copyfile(f"{file}{ending}", f"{copy}{ending}")
            file = copy
        connection = stack.enter_context(closing(_connect(file, alone=is_copy)))
        connection.execute("BEGIN")
        if _is_new(connection, path):
            return None
        content = copy_in_memory(connection)
    migrate(content)
    return content


def copy_in_memory(connection: sqlite3.Connection) -> sqlite3.Connection:
    copy = sqlite3.connect(":memory:")
    connection.backup(copy)
    return copy


def _connect(path: Path, alone: bool) -> sqlite3.Connection:
    """A connection that is `alone` needs no shared memory to read the write-ahead log of an earlier release."""
    # This is a plain path, since SQLite refuses the `file:` URI of a UNC path.
    connection = sqlite3.connect(path.resolve(), timeout=_WAIT_SECONDS)
    connection.execute(f"PRAGMA locking_mode = {'EXCLUSIVE' if alone else 'NORMAL'}")
    connection.execute("PRAGMA fullfsync = ON")  # On macOS, a plain sync leaves the data in the drive's cache.
    return connection


def _is_new(connection: sqlite3.Connection, path: Path) -> bool:
    """Return whether the file is still empty. Any other file is refused, untouched, unless it is a journal."""
    application, version, tables = connection.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if (application, version, tables) == (0, 0, 0) and path.stat().st_size != 1:  # SQLite takes one byte for none.
        return True
    if application != APPLICATION or version < 1:
        raise refusal(path, NOT_A_JOURNAL)
    if version > FORMAT:
        raise refusal(path, f"comes from a newer version of sopt (format {version}; this one reads {FORMAT}): upgrade")
    return False
