"""The file of a journal that is being written. If someone removes or replaces it, it is written again."""

from __future__ import annotations

import itertools
import os
import sqlite3
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from sopt.common.errors import Error
from sopt.runtime.journal.connections import writer
from sopt.runtime.journal.errors import IN_USE, is_busy, refusal
from sopt.runtime.sources.files import Version, journals, version_of

Statement = tuple[str, tuple[object, ...]]


class JournalFile(ExitStack):
    """Holds the lock and the connection until the end of its `with` block."""

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        super().__init__()
        self._name, self._path, self._warn = path, path.resolve(), warn
        with ExitStack() as on_error:
            on_error.callback(self.close)
            self._lock()
            self._connect(path)
            on_error.pop_all()

    def write(self, statements: Sequence[Statement], must_sync: bool) -> None:
        """Commit the statements together. Without a sync they survive a kill, but perhaps not a power cut."""
        for attempt in itertools.count():
            try:
                self.connection.execute(f"PRAGMA synchronous = {'FULL' if must_sync else 'OFF'}")
                with self.connection:
                    for statement in statements:
                        self.connection.execute(*statement)
                break
            except sqlite3.OperationalError as error:  # A reader must not cost us a run.
                if not is_busy(error):
                    raise
                if not attempt:
                    self._warn(f"waiting for another program to close the journal {self._name}")
        self._version = version_of(self._path)

    def restore_if_lost(self, content: sqlite3.Connection) -> None:
        """Write `content` as a new file, unless the file still holds it."""
        now, then = version_of(self._path), self._version
        if now == then or (now and then and now.inode == then.inode and self._holds(content)):
            self._version = now
            return
        self.close()
        try:
            news = self._restore(content)
        except OSError as error:
            raise refusal(self._name, f"was removed or replaced, and cannot be written again: {error}") from None
        self._warn(f"the journal {self._name} was removed or replaced while it was in use. {news}")

    def _restore(self, content: sqlite3.Connection) -> str:
        """Write the new file, and return what the user must know of it."""
        news = "It has been written again, with all its runs."
        self._path.parent.mkdir(parents=True, exist_ok=True)
        try:
            self._lock()
        except Error:
            self._path = self._unused_name("rescued")
            self._lock()
            news = f"Another command now uses that name, so all runs of this one go to {self._path}."
        draft = self._unused_name("draft")
        with closing(sqlite3.connect(draft)) as target:
            content.backup(target)
        if self._path.exists():
            other = self._path.rename(self._unused_name("replaced"))
            news += f" The file that stood in its place is now {other.name}."
        for ending in ("-wal", "-shm", "-journal"):
            Path(f"{self._path}{ending}").unlink(missing_ok=True)
        os.replace(draft, self._path)
        self._connect(self._path)
        return news

    def _lock(self) -> None:
        from filelock import FileLock, Timeout

        file = Path(f"{self._path}.lock")
        try:
            self.enter_context(FileLock(file, timeout=0))
        except Timeout:
            raise refusal(self._name, IN_USE) from None
        self.callback(_remove_if_unchanged, file, version_of(file))
        journals.add(str(self._path))

    def _connect(self, path: Path) -> None:
        self.connection = self.enter_context(closing(writer(path)))
        self._version = version_of(self._path)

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


def _remove_if_unchanged(lock: Path, version: Version | None) -> None:
    """Leave the journal as one file. If the lock was removed meanwhile, one of that name is another command's."""
    with suppress(OSError):
        if version_of(lock) == version:
            lock.unlink()


def _rows_of(connection: sqlite3.Connection) -> list[list[object]]:
    """Return the rows of all tables. The times are left out, since each connection has read the clock for itself."""
    tables = []
    for (table,) in connection.execute("SELECT name FROM sqlite_master WHERE type = 'table' ORDER BY name").fetchall():
        rows = connection.execute(f'SELECT * FROM "{table}"')
        kept = [column[0] != "time" for column in rows.description]
        tables.append(list[object](tuple(itertools.compress(row, kept)) for row in rows))
    return tables
