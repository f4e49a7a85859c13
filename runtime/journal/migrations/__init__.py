"""Brings a journal of an older format up to date. Each step has its own file, and never changes once it is released."""

from __future__ import annotations

import sqlite3

from sopt.runtime.journal.formats import FORMAT
from sopt.runtime.journal.migrations import to_format_2, to_format_3

STEPS = [to_format_2.migrate, to_format_3.migrate]


def migrate(connection: sqlite3.Connection) -> None:
    """All steps share one transaction, so a kill leaves the old format whole."""
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if steps := STEPS[version - 1 :]:
        with connection:
            connection.execute("BEGIN IMMEDIATE")
            for step in steps:
                step(connection)
            connection.execute(f"PRAGMA user_version = {FORMAT}")
