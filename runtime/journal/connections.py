"""Connects to a journal's file, in the mode that its disk supports, and locks it against a second writer."""

from __future__ import annotations

import os
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import lru_cache
from pathlib import Path

import psutil

from sopt.runtime.journal.errors import NOT_A_JOURNAL, is_busy, refusal
from sopt.runtime.journal.formats import APPLICATION, FORMAT, SCHEMA
from sopt.runtime.journal.migrations import migrate

_WAIT_SECONDS = 15  # A writer and a reader wait this long for each other.
_NETWORK_FILE_SYSTEMS = ("nfs", "cifs", "smb", "afs", "afp", "9p", "lustre", "gpfs", "beegfs", "ceph", "gluster", "ssh")


@contextmanager
def writing(path: Path) -> Iterator[sqlite3.Connection]:
    """Give a connection to a journal of today's format. The file is created or migrated if it must be."""
    with closing(_connect(path)) as connection:
        if _is_new(connection, path):
            connection.executescript(SCHEMA)
        migrate(connection)
        if is_on_network(path):
            _leave_wal(connection)
        if is_on_network(path) or _enter_wal(connection):
            file = path.resolve()
            inode = inode_of(file)
            try:
                yield connection
            finally:
                if inode_of(file) == inode:  # Otherwise the log of that name may belong to another journal.
                    _leave_wal(connection)
            return
    _leave_broken_wal(path)
    with closing(_connect(path)) as connection:
        yield connection


def snapshot(path: Path) -> sqlite3.Connection | None:
    """Return the journal as it is now, in memory and in today's format, or `None` if the file is still empty."""
    with closing(_connect(path)) as connection:
        connection.execute("BEGIN")
        if _is_new(connection, path):
            return None
        copy = copy_in_memory(connection)
    migrate(copy)
    return copy


def copy_in_memory(connection: sqlite3.Connection) -> sqlite3.Connection:
    copy = sqlite3.connect(":memory:")
    connection.backup(copy)
    return copy


def is_on_network(path: Path) -> bool:
    """SQLite's write-ahead log (WAL) needs memory that all users of the file share, which two machines cannot do."""
    return _is_on_network(path.resolve().parent)


@lru_cache(maxsize=16)
def _is_on_network(folder: Path) -> bool:
    if folder.drive.startswith("\\\\"):  # Windows resolves a mapped drive to such a UNC path too.
        return True
    with suppress(OSError):
        disks = [disk for disk in psutil.disk_partitions(all=True) if folder.is_relative_to(disk.mountpoint)]
        if disk := max(reversed(disks), key=lambda disk: len(disk.mountpoint), default=None):
            return disk.fstype.removeprefix("fuse.").startswith(_NETWORK_FILE_SYSTEMS)
    return False


def _connect(path: Path) -> sqlite3.Connection:
    """Connect, even to a journal that a killed solve left in WAL mode and that now lies where WAL cannot work."""
    try:
        return _connect_as_it_is(path)
    except sqlite3.OperationalError as error:
        if is_busy(error):
            raise
    _leave_broken_wal(path)
    return _connect_as_it_is(path)


def _connect_as_it_is(path: Path) -> sqlite3.Connection:
    with ExitStack() as on_error:
        # This is a plain path, since SQLite refuses the `file:` URI of a UNC path.
        connection = on_error.enter_context(closing(sqlite3.connect(path.resolve(), timeout=_WAIT_SECONDS)))
        connection.execute("PRAGMA fullfsync = ON")  # On macOS, a plain sync leaves the data in the drive's cache.
        connection.execute("PRAGMA user_version")
        on_error.pop_all()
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


def _enter_wal(connection: sqlite3.Connection) -> bool:
    """Return whether the connection can write afterwards. Only a first write shows that shared memory is missing."""
    try:
        connection.execute("PRAGMA journal_mode = WAL")
        connection.executescript("BEGIN IMMEDIATE; COMMIT")
    except sqlite3.OperationalError as error:
        if is_busy(error):
            raise
        return False
    return True


def _leave_wal(connection: sqlite3.Connection) -> None:
    """Make the journal one file, which can be copied alone. A reader may prevent this, and that does no harm."""
    with suppress(sqlite3.Error):
        connection.execute("PRAGMA busy_timeout = 0")
        try:
            connection.execute("PRAGMA journal_mode = DELETE")
        finally:
            connection.execute(f"PRAGMA busy_timeout = {1000 * _WAIT_SECONDS}")


def _leave_broken_wal(path: Path) -> None:
    """With an exclusive lock, SQLite needs no shared memory to read the log and to move it into the main file."""
    with closing(sqlite3.connect(path.resolve(), timeout=_WAIT_SECONDS)) as connection:
        connection.execute("PRAGMA locking_mode = EXCLUSIVE")
        if not _is_new(connection, path):
            connection.execute("PRAGMA journal_mode = DELETE")


@contextmanager
def sole_use(path: Path) -> Iterator[None]:
    """Hold SQLite's own lock on a file beside the journal. That is portable, and it ends with the process."""
    lock = Path(f"{path.resolve()}.lock")
    while True:
        before = inode_of(lock)
        with closing(sqlite3.connect(lock, timeout=0)) as holder:
            holder.execute("PRAGMA journal_mode = OFF")
            holder.execute("BEGIN EXCLUSIVE")
            if before is None or before != inode_of(lock):
                continue  # The last holder may have removed the file that we have locked.
            try:
                yield
            finally:
                with suppress(OSError):
                    if inode_of(lock) == before:
                        lock.unlink()
            return


def inode_of(path: str | Path) -> int | None:
    with suppress(OSError):
        return os.stat(path).st_ino
    return None
