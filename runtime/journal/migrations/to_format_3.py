"""Format 3 remembers the units in which each run gave its values, and what else a told row said."""

from __future__ import annotations

import sqlite3


def migrate(connection: sqlite3.Connection) -> None:
    connection.execute("ALTER TABLE runs ADD COLUMN units TEXT NOT NULL DEFAULT '{}'")
    connection.execute("ALTER TABLE runs ADD COLUMN told TEXT NOT NULL DEFAULT 'null'")
    connection.execute("CREATE TABLE proposers (number INTEGER PRIMARY KEY, part TEXT NOT NULL)")
