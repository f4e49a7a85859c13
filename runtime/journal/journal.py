"""What the journal holds, as objects."""

from __future__ import annotations

import json
import re
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import astuple
from typing import Any, NamedTuple

from sopt.runtime.estimate import Estimate
from sopt.runtime.runs import Run
from sopt.runtime.trial import Reading

_DIGEST = re.compile(r'"#(?:row|table)":"(\w+)"')
_WORTH_A_SYNC = 0.2  # seconds. A quicker run survives a kill too, but a power cut only after a later sync.


class SolveRecord(NamedTuple):
    id: int
    settings: dict[str, Any]
    ending: dict[str, Any] | None  # `None` while it runs, or if it was killed


class Journal:
    """Each change is committed before the call returns. Without a connection, nothing is kept."""

    def __init__(self, connection: sqlite3.Connection | None) -> None:
        self.connection = connection
        self._synced: bool | None = None

    def _query(self, statement: str, *values: object) -> Iterable[Any]:
        return self.connection.execute(statement, values) if self.connection else ()

    def _transaction(self) -> Any:
        return self.connection or nullcontext()

    def last_number(self) -> int:
        rows = self._query("SELECT max(number) FROM runs UNION SELECT max(number) FROM asked")
        return max((number or 0 for (number,) in rows), default=0)

    def revision(self) -> list[Any]:
        """Changes whenever the runs or the trials that are out do."""
        return list(self._query("SELECT count(*), sum(state = 'kept'), (SELECT count(*) FROM asked) FROM runs"))

    def runs(self) -> Iterator[Run]:
        for number, simulator, inputs, seed, design, outcome, responses, *rest in self._query(
            "SELECT number, simulator, inputs, seed, design, outcome, responses, message, output, exit_status, folder,"
            " seconds, solve, purpose, state, origin FROM runs ORDER BY position"
        ):
            values = {name: Estimate(*v) if isinstance(v, list) else v for name, v in json.loads(responses).items()}
            yield Run(
                number, simulator, inputs, seed, json.loads(design), Reading(outcome, values, *rest[:5]), *rest[5:]
            )

    def add(self, runs: Sequence[Run], spelt_out: Mapping[str, str]) -> None:
        """All of the runs or none, with the rows and tables that their inputs name by digest."""
        if not self.connection:
            return
        sync = not all(0 < run.reading.seconds < _WORTH_A_SYNC for run in runs)
        if sync != self._synced:
            self._query(f"PRAGMA synchronous = {'FULL' if sync else 'NORMAL'}")
            self._synced = sync
        with self.connection:
            for run in runs:
                reading = run.reading
                values = {name: astuple(v) if isinstance(v, Estimate) else v for name, v in reading.values.items()}
                self._query(
                    "INSERT INTO runs (number, solve, purpose, state, origin, simulator, inputs, seed, design, outcome,"
                    f" responses, message, output, exit_status, folder, seconds) VALUES ({', '.join('?' * 16)})",
                    *(
                        run.number,
                        run.solve,
                        run.purpose,
                        run.state,
                        run.origin,
                        run.simulator,
                        run.signature,
                        run.seed,
                    ),
                    *(json.dumps(run.design), reading.outcome, json.dumps(values, default=float)),
                    *(
                        _storable(reading.message),
                        _storable(reading.output),
                        reading.exit_status,
                        reading.folder,
                        reading.seconds,
                    ),
                )
                for digest in _DIGEST.findall(run.signature):
                    if digest in spelt_out:
                        self._query("INSERT OR IGNORE INTO digests VALUES (?, ?)", digest, spelt_out[digest])
        if sync:
            self._query("PRAGMA wal_checkpoint(PASSIVE)")

    def void(self, numbers: Iterable[int]) -> None:
        with self._transaction():
            for number in numbers:
                self._query("UPDATE runs SET state = 'void' WHERE number = ?", number)

    def set_aside(self, simulators: Iterable[str]) -> None:
        """Their runs stay in the file, but no solve uses them; and every solve starts anew."""
        with self._transaction():
            self._query("UPDATE solves SET identity = NULL")
            for simulator in simulators:
                self._query("UPDATE runs SET state = 'aside' WHERE simulator = ?", simulator)

    def asked(self) -> list[Run]:
        """Every trial that was handed out to be run by hand, told since or not. They have no reading."""
        rows = self._query("SELECT number, simulator, inputs, seed, design FROM asked ORDER BY number")
        return [Run(*row[:4], json.loads(row[4]), Reading("failed")) for row in rows]

    def add_asked(self, trials: Iterable[Run]) -> None:
        with self._transaction():
            for run in trials:
                values = run.number, run.simulator, run.signature, run.seed, json.dumps(run.design)
                self._query("INSERT INTO asked VALUES (?, ?, ?, ?, ?)", *values)

    def sources(self, simulator: str) -> dict[str, str | None]:
        """The digests that its kept runs were made with; `None` for a file that its runs write."""
        has_runs = "EXISTS (SELECT 1 FROM runs WHERE simulator = ?1 AND state = 'kept')"
        return dict(
            self._query(
                f"SELECT name, digest FROM sources WHERE simulator = ?1 AND (digest IS NULL OR {has_runs})", simulator
            )
        )

    def set_sources(self, simulator: str, digests: Mapping[str, str | None]) -> None:
        with self._transaction():
            self._query("DELETE FROM sources WHERE simulator = ?", simulator)
            for name, digest in digests.items():
                self._query("INSERT INTO sources VALUES (?, ?, ?)", simulator, name, digest)

    def begin(self, identity: str, settings: Mapping[str, Any]) -> SolveRecord:
        """The solve with this identity, with how it ended last time. It becomes the latest."""
        before = list(self._query("SELECT ending FROM solves WHERE identity = ? AND ending IS NOT NULL", identity))
        with self._transaction():
            self._query(
                "INSERT INTO solves (identity, turn, settings)"
                " VALUES (?, (SELECT 1 + coalesce(max(turn), 0) FROM solves), ?) ON CONFLICT (identity)"
                " DO UPDATE SET turn = excluded.turn, settings = excluded.settings, ending = NULL",
                identity,
                json.dumps(settings),
            )
        number = next((solve for (solve,) in self._query("SELECT id FROM solves WHERE identity = ?", identity)), 1)
        return SolveRecord(number, dict(settings), json.loads(before[0][0]) if before else None)

    def end(self, solve: int, ending: Mapping[str, Any]) -> None:
        with self._transaction():
            self._query("UPDATE solves SET ending = ? WHERE id = ?", json.dumps(ending), solve)

    def latest(self) -> SolveRecord | None:
        for solve, settings, ending in self._query(
            "SELECT id, settings, ending FROM solves ORDER BY turn DESC LIMIT 1"
        ):
            return SolveRecord(solve, json.loads(settings), ending and json.loads(ending))
        return None


def _storable(text: str) -> str:
    return text.encode(errors="replace").decode()
