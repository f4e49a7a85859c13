"""The journal's file: its format, its lock, and what can go wrong with it."""

from __future__ import annotations

import os
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from sopt.dsl.errors import Error
from sopt.runtime.journal.journal import Journal

FORMAT = 1
_APPLICATION = int.from_bytes(b"sopt")
_SCHEMA = f"""
BEGIN;
CREATE TABLE solves (
    id INTEGER PRIMARY KEY, identity TEXT UNIQUE, turn INTEGER NOT NULL, settings TEXT NOT NULL, ending TEXT
);
CREATE TABLE runs (
    position INTEGER PRIMARY KEY, number INTEGER NOT NULL UNIQUE, solve INTEGER NOT NULL, purpose TEXT NOT NULL,
    state TEXT NOT NULL, origin TEXT UNIQUE, simulator TEXT NOT NULL, inputs TEXT NOT NULL, seed INTEGER,
    design TEXT NOT NULL, outcome TEXT NOT NULL, responses TEXT NOT NULL, message TEXT NOT NULL, output TEXT NOT NULL,
    exit_status INTEGER, folder TEXT, seconds REAL NOT NULL, ended TEXT NOT NULL DEFAULT CURRENT_TIMESTAMP
);
CREATE TABLE asked (
    number INTEGER PRIMARY KEY, simulator TEXT NOT NULL, inputs TEXT NOT NULL, seed INTEGER, design TEXT NOT NULL
);
CREATE TABLE sources (simulator TEXT NOT NULL, name TEXT NOT NULL, digest TEXT, PRIMARY KEY (simulator, name));
CREATE TABLE digests (digest TEXT PRIMARY KEY, content TEXT NOT NULL);
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {FORMAT};
COMMIT;
"""
_CAUSES = {
    "SQLITE_FULL": "cannot be written: the disk is full",
    "SQLITE_IOERR": "cannot be read or written: is the disk full?",
    "SQLITE_READONLY": "cannot be written: it or its folder is read-only",
    "SQLITE_CANTOPEN": "cannot be opened: is its folder read-only?",
    "SQLITE_NOTADB": "is not a sopt journal",
    "SQLITE_CORRUPT": "is damaged",
    "SQLITE_BUSY": "is in use by another command: wait for that one to end, or stop it",
}


@contextmanager
def open_journal(path: Path | None, *, write: bool = True) -> Iterator[Journal]:
    """The journal at `path`, or one that forgets. A writer has it to itself; readers may come at any time."""
    if path is None:
        yield Journal(None)
        return
    if path.is_dir() or not path.parent.is_dir():
        raise Error(f"the journal {path} " + ("is a folder" if path.is_dir() else "is in a folder that does not exist"))
    if not write and not path.exists():
        raise Error(f"there is no journal {path}: nothing has been run yet")
    try:
        with ExitStack() as stack:
            if write:
                stack.enter_context(_sole_use(path.resolve()))
            address = f"{path.resolve().as_uri()}?mode={'rwc' if write else 'rw'}"
            connection = stack.enter_context(closing(sqlite3.connect(address, uri=True, timeout=10)))
            is_new = _check_format(connection, path)
            if write:
                if is_new:
                    connection.executescript(_SCHEMA)
                connection.execute("PRAGMA journal_mode = WAL")
                stack.callback(_leave_one_file, connection)
            else:
                connection.execute("PRAGMA query_only = ON")
                connection.execute("BEGIN")  # one snapshot, however a solve goes on
            yield Journal(None if is_new and not write else connection)
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorname", "")
        cause = next((text for name, text in _CAUSES.items() if code.startswith(name)), f"cannot be used: {error}")
        raise Error(f"the journal {path} {cause}") from None


def _check_format(connection: sqlite3.Connection, path: Path) -> bool:
    """Whether the file is still empty. Anything but that or a journal that we can read is refused, untouched."""
    application, version, tables = connection.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if (application, version, tables) == (0, 0, 0) and path.stat().st_size != 1:  # SQLite takes one byte for none
        return True
    if application != _APPLICATION:
        raise Error(f"the journal {path} {_CAUSES['SQLITE_NOTADB']}")
    if version > FORMAT:
        raise Error(
            f"the journal {path} comes from a newer version of sopt (format {version}; this one reads {FORMAT})"
        )
    return False


def _leave_one_file(connection: sqlite3.Connection) -> None:
    """At rest a journal can be copied alone, and read in a read-only folder. A reader may prevent this, harmlessly."""
    with suppress(sqlite3.Error):
        connection.execute("PRAGMA busy_timeout = 0")
        connection.execute("PRAGMA journal_mode = DELETE")


@contextmanager
def _sole_use(path: Path) -> Iterator[None]:
    """SQLite's own lock on a file beside the journal: it is portable, and ends with the process."""
    lock = path.with_name(f"{path.name}.lock")
    while True:
        with closing(sqlite3.connect(lock, timeout=0)) as holder:
            opened = _identity(lock)
            holder.execute("PRAGMA journal_mode = OFF")
            holder.execute("BEGIN EXCLUSIVE")
            if opened is None or opened != _identity(lock):
                continue  # its last holder removed it in between
            try:
                yield
            finally:
                with suppress(OSError):
                    lock.unlink()
            return


def _identity(path: Path) -> int | None:
    with suppress(OSError):
        return os.stat(path).st_ino
    return None
