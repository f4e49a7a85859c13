"""Format 2 lets a trial be forgotten or cancelled, and knows the sheets that were told."""

from __future__ import annotations

import json
import sqlite3

_RUNS = """
CREATE TABLE runs (
    position INTEGER PRIMARY KEY, number INTEGER NOT NULL, solve INTEGER NOT NULL, purpose TEXT NOT NULL,
    state TEXT NOT NULL, origin TEXT, simulator TEXT NOT NULL, inputs TEXT NOT NULL, seed INTEGER,
    design TEXT NOT NULL, outcome TEXT NOT NULL, responses TEXT NOT NULL, message TEXT NOT NULL, output TEXT NOT NULL,
    exit_status INTEGER, folder TEXT, seconds REAL NOT NULL, time TEXT NOT NULL DEFAULT CURRENT_TIMESTAMP,
    forgotten INTEGER NOT NULL DEFAULT 0, UNIQUE (number, forgotten)
)"""
_SHEETS = """
CREATE TABLE sheets (id INTEGER PRIMARY KEY, names TEXT NOT NULL, contents TEXT NOT NULL, trials TEXT NOT NULL)"""


def migrate(connection: sqlite3.Connection) -> None:
    # SQLite cannot drop the rule that a number is unique, so the table is built anew.
    connection.execute("ALTER TABLE runs RENAME TO runs_of_format_1")
    connection.execute(_RUNS)
    connection.execute("INSERT INTO runs SELECT *, 0 FROM runs_of_format_1")
    connection.execute("DROP TABLE runs_of_format_1")
    connection.execute("ALTER TABLE asked ADD COLUMN cancelled INTEGER NOT NULL DEFAULT 0")
    # Format 1 knew a told file by its content alone, which is the first part of each of its rows' origins.
    connection.execute(_SHEETS)
    trials: dict[str, list[int]] = {}
    for origin, number in connection.execute("SELECT origin, number FROM runs WHERE origin IS NOT NULL").fetchall():
        trials.setdefault(origin.partition(":")[0], []).append(number)
    sheets = [(json.dumps([content]), json.dumps(numbers)) for content, numbers in trials.items()]
    connection.executemany("INSERT INTO sheets VALUES (NULL, '[]', ?, ?)", sheets)
