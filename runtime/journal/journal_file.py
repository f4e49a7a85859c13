"""The file of a journal that is being written. If someone removes or replaces it, it is written again."""

from __future__ import annotations

import itertools
import os
import sqlite3
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from sopt.runtime.journal.connections import inode_of, sole_use, writing
from sopt.runtime.journal.errors import is_busy, refusal
from sopt.runtime.sources.files import journals, version_of

Statement = tuple[str, tuple[object, ...]]

_SECONDS_WORTH_A_SYNC = 0.2  # A quicker run survives a kill too, but a power cut only after a later sync.
_SECONDS_WORTH_A_CHECKPOINT = 5.0  # A slower run goes from the log to the main file, which may be copied alone.


class JournalFile(ExitStack):
    """Holds the lock and the connection until the end of its `with` block."""

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        super().__init__()
        self._name, self._path, self._warn = path, path.resolve(), warn
        self._syncs = True
        with ExitStack() as on_error:
            on_error.callback(self.close)
            self._lock()
            self._connect(path)
            on_error.pop_all()

    def write(self, statements: Sequence[Statement], seconds: float) -> None:
        """Commit the statements together. `seconds` is how long it would take to get their data again."""
        connection, must_sync = self.connection, seconds >= _SECONDS_WORTH_A_SYNC or not self._inodes[1]
        if must_sync != self._syncs:
            connection.execute(f"PRAGMA synchronous = {'FULL' if must_sync else 'NORMAL'}")
            self._syncs = must_sync
        with connection:
            for statement in statements:
                connection.execute(*statement)
        if seconds >= _SECONDS_WORTH_A_CHECKPOINT:
            connection.execute("PRAGMA wal_checkpoint(PASSIVE)")
        self._version = version_of(self._path)

    def restore_if_lost(self, content: sqlite3.Connection) -> None:
        """Write `content` as a new file, unless the file still holds it."""
        if self._inodes == self._inodes_now() and (self._version == version_of(self._path) or self._holds(content)):
            self._version = version_of(self._path)
            return
        has_lost_log = self._inodes[0] == inode_of(self._path) and self._version == version_of(self._path)
        self.close()
        try:
            news = self._restore(content, has_lost_log)
        except OSError as error:
            raise refusal(self._name, f"was removed or replaced, and cannot be written again: {error}") from None
        self._warn(f"the journal {self._name} was removed or replaced while it was in use. {news}")

    def _restore(self, content: sqlite3.Connection, is_own_file: bool) -> str:
        """Write the new file, and return what the user must know of it."""
        news = "It has been written again, with all its runs."
        self._path.parent.mkdir(parents=True, exist_ok=True)
        try:
            self._lock()
        except sqlite3.OperationalError as error:
            if not is_busy(error):
                raise
            self._path = self._unused_name("rescued")
            self._lock()
            news = f"Another command now uses that name, so all runs of this one go to {self._path}."
        draft = self._unused_name("draft")
        with closing(sqlite3.connect(draft)) as target:
            content.backup(target)
        if self._path.exists() and not is_own_file:
            other = self._path.rename(self._unused_name("replaced"))
            news += f" The file that stood in its place is now {other.name}."
        for ending in ("-wal", "-shm", "-journal"):
            Path(f"{self._path}{ending}").unlink(missing_ok=True)
        os.replace(draft, self._path)
        self._connect(self._path)
        return news

    def _lock(self) -> None:
        self.enter_context(sole_use(self._path))
        journals.add(str(self._path))

    def _connect(self, path: Path) -> None:
        self.connection = self.enter_context(writing(path))
        self._inodes, self._version, self._syncs = self._inodes_now(), version_of(self._path), True

    def _inodes_now(self) -> tuple[int | None, int | None]:
        return inode_of(self._path), inode_of(f"{self._path}-wal")

    def _holds(self, content: sqlite3.Connection) -> bool:
        """A file with a new time stamp may have been overwritten in place, or only touched."""
        with suppress(sqlite3.DatabaseError):
            self.connection.execute("PRAGMA shrink_memory")  # SQLite must read the file, and not its cache.
            is_sound = self.connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
            return is_sound and _rows_of(self.connection) == _rows_of(content)
        return False

    def _unused_name(self, word: str) -> Path:
        names = (Path(f"{self._path}.{word}-{count}") for count in itertools.count(1))
        return next(name for name in names if not name.exists())


def _rows_of(connection: sqlite3.Connection) -> list[list[object]]:
    """Return the rows of all tables. The times are left out, since each connection has read the clock for itself."""
    tables = []
    for (table,) in connection.execute("SELECT name FROM sqlite_master WHERE type = 'table' ORDER BY name").fetchall():
        rows = connection.execute(f'SELECT * FROM "{table}"')
        kept = [column[0] != "time" for column in rows.description]
        tables.append(list[object](tuple(itertools.compress(row, kept)) for row in rows))
    return tables
