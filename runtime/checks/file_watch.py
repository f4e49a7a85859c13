"""Watches the simulators' files during a solve, and tells the files that runs write from those that a person edits.

A file is written by the runs if a run reports so, if it is new, if each of a simulator's first runs changes it, or if a
check run does. Any other change of a file that a simulator uses stops the solve. If the simulator only may use it, a
check run decides.
"""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import psutil

from sopt.common.errors import Error
from sopt.compiler.simulator import declared_name
from sopt.runtime.checks.changes import SourceRecord, changed_during, described
from sopt.runtime.checks.check_run import CheckFailed, CheckRuns
from sopt.runtime.execution.readings import TracedReading
from sopt.runtime.observations.trial import Reading, Trial
from sopt.runtime.sources.bound import VALUE
from sopt.runtime.sources.files import digest, version_of
from sopt.runtime.sources.parts import DATA, DOUBTFUL, NAMED, NEARBY, name_in, named_files, nearby_files, part_digest

_TIME_BETWEEN_LOOKS = 20  # as a multiple of what a look takes, so that quick functions stay quick


class _Change(NamedTuple):
    trial: Trial  # It was seen at the end of this run.
    since: int  # The runs before this place in `FileWatch._trials` had ended before it.
    waits_until: int  # If it comes again before the simulator has made so many runs, the runs write the file.


class SourceChanged(Exception):
    """Raised with the error for the user, and the numbers of the runs that a changed simulator may have made."""

    def __init__(self, error: Error, runs: list[int]) -> None:
        self.error, self.runs = error, runs


class FileWatch:
    """Make it before the first run. With `looks_nearby` it watches the whole of the model's folder."""

    def __init__(self, records: Sequence[SourceRecord], folder: Path, looks_nearby: bool) -> None:
        self._records, self._folder, self._looks_nearby = {each.name: each for each in records}, folder, looks_nearby
        self.written = set[Path]().union(*(record.written_files() for record in records))
        self.just_changed: dict[Path, bool] = {}  # with whether each was written anew. A log only grows.
        self._parts: dict[Path, list[tuple[SourceRecord, str]]] = {}
        self._versions = {file: version_of(file) for file in self._listed()}
        for record in records:
            self._watch(record, record.now)
        logs = {version_of(file) for file in _our_logs()} - {None} if looks_nearby else set()
        self._logs = [file for file, version in self._versions.items() if version in logs]
        self._changes: dict[Path, _Change] = {}
        self._trials: list[Trial] = []
        self._counts: Counter[str] = Counter()
        self._seen, self._next_look, self._began = 0, 0.0, time.time_ns()
        self._has_checked = False

    @property
    def ignored(self) -> set[Path]:
        return {*self.written, *self._logs}

    def begin(self) -> None:
        """Take note of the files that a first check run has written, and of those that take our own output."""
        for owners in self._parts.values():
            owners[:] = [(record, part) for record, part in owners if part in record.now]
        self._mark_written([*self._logs, *(self._changed_files() if self._looks_nearby else ())])

    def after_run(self, trial: Trial, reading: Reading, workers: int) -> None:
        name = declared_name(trial.simulator)
        record, is_early = self._records[name], self._counts[name] < 2 * workers
        self._trials.append(trial)
        self._counts[name] += 1
        if isinstance(reading, TracedReading):
            self._mark_written([record.source.file_of(DATA + path) for path in reading.written], even_code=True)
            self._note_data(record, reading.read if reading.outcome != "failed" else ())
        if self._counts[name] == 1:
            self._note_values(record)
        if is_early or record.source.simulator.program or time.monotonic() >= self._next_look:
            self._look(2 * workers if self._counts[name] <= workers else 0)

    @property
    def needs_a_check(self) -> bool:
        """After one check has passed, the files that are only nearby wait for the end. They may change very often."""
        return any(
            self._counts[declared_name(change.trial.simulator)] >= change.waits_until
            and (self._users_of(file) or not self._has_checked)
            for file, change in self._changes.items()
        )

    def settle(self, check: CheckRuns, trusts_nearby: bool) -> None:
        """Decide what the changes so far mean. No run may be pending."""
        if self._seen < len(self._trials):
            self._look(0)
        for file in list(filter(self._users_of, self._changes)):
            if file in self._changes:
                check.repeat(self._changes[file].trial)
                self._mark_written(self._changed_files())
            if file in self._changes:
                raise self._stop(self._users_of(file)[0][0], [file])
        for record in () if trusts_nearby else self._records.values():
            self._check_nearby(record, check)
        for file in self._changes:
            for record, part in self._parts[file]:
                record.update({part: part_digest(part, file) or ""})
        self._changes.clear()

    def end(self) -> None:
        """Take note of what the runs have left behind, so that the next command does not take it for a change."""
        for record in self._records.values():
            if self._counts[record.name]:
                self._note_values(record)
                named = named_files(simulator)[0] if (simulator := record.source.simulator).program else []
                self._mark_written([file for file in named if file.is_file() and file not in self._versions])

    def _check_nearby(self, record: SourceRecord, check: CheckRuns) -> None:
        def files() -> list[Path]:
            return [file for file in self._changes if any(owner is record for owner, _ in self._parts[file])]

        if not files():
            return
        self._has_checked = True
        try:
            difference = check.difference(record.name, [file.name for file in files()])
        except CheckFailed as failure:
            raise SourceChanged(failure, self._stop(record, files()).runs) from None
        self._mark_written(self._changed_files())
        if difference and files():
            raise self._stop(record, files(), difference)

    def _look(self, waits_until: int) -> None:
        began, change = time.monotonic(), _Change(self._trials[-1], self._seen, waits_until)
        self.just_changed, self._seen = self._changed_files(), len(self._trials)
        for file in (file for file in self.just_changed if file not in self.written):
            earlier, users = self._changes.get(file), self._users_of(file)
            if not self._parts.get(file) or (earlier and self._is_waiting(earlier)):
                self._mark_written([file])
            elif any((part_digest(part, file) or "") != record.now[part] for record, part in self._parts[file]):
                self._changes.setdefault(file, change)
                for record, part in users:
                    if record.source.is_code(part) or not (waits_until or part.startswith(NAMED)):
                        raise self._stop(record, [file])
        self._next_look = began + _TIME_BETWEEN_LOOKS * (time.monotonic() - began)

    def _is_waiting(self, change: _Change) -> bool:
        return self._counts[declared_name(change.trial.simulator)] <= change.waits_until

    def _users_of(self, file: Path) -> list[tuple[SourceRecord, str]]:
        return [(record, part) for record, part in self._parts.get(file, ()) if not part.startswith(DOUBTFUL)]

    def _is_code(self, file: Path) -> bool:
        return any(record.source.is_code(part) for record, part in self._users_of(file))

    def _stop(self, record: SourceRecord, files: Collection[Path], difference: str = "") -> SourceChanged:
        since = min(self._changes[file].since for file in files)
        runs = [trial.number for trial in self._trials[since:] if declared_name(trial.simulator) == record.name]
        names = (name_in(self._folder, file) for file in files)
        return SourceChanged(changed_during(described(record.name, names, difference)), runs)

    def _listed(self) -> Iterator[Path]:
        yield from self._parts
        yield from nearby_files(self._folder) if self._looks_nearby else ()

    def _changed_files(self) -> dict[Path, bool]:
        before = self._versions
        self._versions = {file: version_of(file) for file in {*before, *self._listed()}}
        pairs = ((file, before.get(file), new) for file, new in self._versions.items())
        return {file: bool(new and not (old and new.size > old.size)) for file, old, new in pairs if new != old}

    def _watch(self, record: SourceRecord, parts: Iterable[str]) -> None:
        for part in parts:
            if record.now[part] and (part in record.source.files or part.startswith((DATA, NEARBY))):
                file = record.source.file_of(part)
                self._parts.setdefault(file, []).append((record, part))
                self._versions.setdefault(file, version_of(file))

    def _mark_written(self, files: Iterable[Path], even_code: bool = False) -> None:
        new = [file for file in files if file not in self.written and (even_code or not self._is_code(file))]
        self.written.update(new)
        for file in new:
            self._changes.pop(file, None)
        for record in self._records.values() if new else ():
            record.update({NEARBY + name_in(self._folder, file): None for file in new})

    def _note_data(self, record: SourceRecord, paths: Iterable[str]) -> None:
        """A file that is unknown and younger than the solve was written by a child process or a compiled library."""
        for path in (path for path in paths if DATA + path not in record.now and path not in record.source.files):
            file = record.source.file_of(DATA + path)
            if file in self.written or not (version := version_of(file)):
                continue
            if file not in self._parts and self._began < version.nanoseconds <= time.time_ns():
                self._mark_written([file])
            elif hashed := digest(file):
                record.update({DATA + path: hashed})
                self._watch(record, [DATA + path])

    def _note_values(self, record: SourceRecord) -> None:
        """A value that the runs change, such as a list of calls, is no part of a bound function."""
        if any(part.startswith(VALUE) for part in record.now):
            now = record.source.bound_digests()
            parts = (part for part in record.now.keys() | now.keys() if part.startswith(VALUE))
            record.update({part: None for part in parts if record.now.get(part) != now.get(part)})


def _our_logs() -> list[Path]:
    """Return the files that this process is writing to, as it does after `sopt solve > log`."""
    files = psutil.Process().open_files() if psutil.POSIX else []  # On Windows, this call may hang.
    return [Path(file.path) for file in files if getattr(file, "mode", "w" if file.fd < 3 else "r") in ("w", "a")]
