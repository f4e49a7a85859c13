"""Looks at each run before it is recorded."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from sopt.common.errors import Error
from sopt.compiler.problem import Problem
from sopt.compiler.simulator import declared_name
from sopt.runtime.checks.changes import OnChange, SourceRecord, change_in, changed_before
from sopt.runtime.checks.check_run import CheckRuns, RunnerFor
from sopt.runtime.checks.file_watch import FileWatch, SourceChanged
from sopt.runtime.execution import Runner
from sopt.runtime.execution.programs.named_files import holds_a_value
from sopt.runtime.execution.programs.units import is_same_unit
from sopt.runtime.execution.readings import TracedReading
from sopt.runtime.journal import Journal
from sopt.runtime.observations.trial import Reading, Trial
from sopt.runtime.sources.parts import SCRATCH, Source, name_in, nearby_files, plain_name


class RunsInDoubt(Exception):
    """Raised when recorded runs have become void, so that the solve must start again from the others."""


class RunChecks:
    """What it finds wrong is raised by `raise_any`, so that the runs that have ended can be recorded first."""

    def __init__(
        self,
        problem: Problem,
        functions: Mapping[str, Callable[..., object]],
        journal: Journal,
        runner: RunnerFor,
        warn: Callable[[str], None],
    ) -> None:
        declared = {each.name: each for each in (simulator.spec.declared for simulator in problem.simulators)}
        self._names, self._journal, self._warn = list(declared), journal, warn
        self._folder = next((each.folder for each in declared.values()), None) or Path()
        nearby = nearby_files(self._folder) if journal.connection else []
        sources = [Source(each, functions.get(name)) for name, each in declared.items()]
        runnable = (each for each in sources if each.bound or each.simulator.function or each.simulator.program)
        self._records = {each.simulator.name: SourceRecord(each, journal, nearby) for each in runnable}
        self._watch = FileWatch(list(self._records.values()), self._folder, bool(journal.connection))
        self._check_runs, self._trusts_nearby = CheckRuns(problem, journal, runner), False
        self._units: dict[str, dict[str, str]] = {}
        self._overlapped: dict[str, list[int]] = defaultdict(list)  # by simulator
        self._rivals: dict[str, set[int]] = defaultdict(set)  # the runs that overlapped one that wrote this file
        self._echoes: dict[tuple[str, str], set[int]] = defaultdict(set)  # the runs whose value stood in this file
        self._doubtful: set[int] = set()
        self._error: Error | RunsInDoubt | None = None

    def begin(self, on_change: OnChange) -> None:
        """Act on the simulators that have changed as `on_change` says, and record them all as they are now."""
        self._trusts_nearby = on_change == "reuse"
        records, written = ({} if self._trusts_nearby else self._records).values(), self._watch.written
        changes = {each.name: how for each in records if (how := change_in(each, written, on_change, self._check_runs))}
        if changes and on_change == "stop":
            raise changed_before(changes.values())
        if on_change == "fresh":
            self._journal.set_aside(changes or self._names)
        for name, record in self._records.items():
            if on_change == "fresh" and name in (changes or self._names):  # The new runs will show what they read.
                record.forget_data()
            record.save()
        self._watch.begin()

    def checked(self, trial: Trial, reading: Reading, others: Collection[int], workers: int) -> Reading:
        """Return the reading to record. `others` are the numbers of the runs that are still under way."""
        name = declared_name(trial.simulator)
        try:
            self._watch.after_run(trial, reading, workers)
        except SourceChanged as change:
            self._stop(change.error, change.runs)
        if isinstance(self._error, Error):
            self._doubtful.add(trial.number)
        if isinstance(reading, TracedReading):
            self._check_sharing(name, trial, reading, others)
            reading = self._without_old_value(name, trial, reading, workers)
        self._check_units(name, trial, reading)
        return reading

    @property
    def needs_a_check_run(self) -> bool:
        return self._watch.needs_a_check

    def settle(self, runner: Runner) -> None:
        """Make the check runs that are due. The runner must be idle."""
        self._check_runs.runner = lambda _: nullcontext(runner)
        try:
            self._watch.settle(self._check_runs, self._trusts_nearby)
        except SourceChanged as change:
            self._stop(change.error, change.runs)
        self._review_echoes()
        self.void_doubtful_runs()
        self.raise_any()

    def raise_any(self) -> None:
        error, self._error = self._error, None
        if error:
            raise error

    def void_doubtful_runs(self) -> None:
        if self._doubtful:
            self._journal.void(self._doubtful)
            self._doubtful.clear()

    def end(self) -> None:
        self._watch.end()

    def _stop(self, error: Error | RunsInDoubt, runs: Iterable[int]) -> None:
        self._doubtful.update(runs)
        self._error = self._error if isinstance(self._error, Error) else error

    def _check_sharing(self, name: str, trial: Trial, reading: TracedReading, others: Collection[int]) -> None:
        if others or any(trial.number in self._rivals[file] for file in reading.overwritten):
            self._overlapped[name].append(trial.number)
        for file in reading.overwritten:
            if trial.number in self._rivals[file]:
                error = Error(
                    f"runs of '{name}' at the same time write to {file.partition(':')[2]}, so they may have read each "
                    "other's values. They are not charged. Use one worker, or give each run a file of its own: a "
                    "program by a relative path, and a function in a temporary folder."
                )
                self._stop(error, self._overlapped[name])
            self._rivals[file].update(others)

    def _without_old_value(self, name: str, trial: Trial, reading: TracedReading, workers: int) -> Reading:
        """A run fails if its value stands in a file that other runs write, and that it left as it was."""
        record = self._records[name]
        if record.source.bound or not (program := record.source.simulator.program):
            return reading
        changed = {name_in(self._folder, file): lost for file, lost in self._watch.just_changed.items() if workers == 1}
        replaced = [path for path in reading.scratch if path not in reading.written and (self._folder / path).exists()]
        record.update({SCRATCH + path: None for path in replaced})
        outputs = (path for path in changed if changed[path] and self._folder / path in self._watch.written)
        record.update({SCRATCH + path: None for path in outputs})
        old = [path for path in reading.echoed if self._is_output(name, path)]
        if not (program.templates or program.copies or program.output):
            left = {plain_name(part) for part in record.now if part.startswith(SCRATCH)} - {*reading.scratch, *changed}
            old += [path for path in sorted(left) if holds_a_value(self._folder / path, reading)]
        if not old:
            for path in reading.echoed:
                self._echoes[name, path].add(trial.number)
        self._review_echoes()
        message = f"the result may be an old value from '{''.join(old[:1])}', which this run did not write"
        return replace(reading, outcome="failed", values={}, units={}, message=message) if old else reading

    def _is_output(self, name: str, path: str) -> bool:
        record = self._records[name]
        return SCRATCH + path in record.now or record.source.file_of(SCRATCH + path) in self._watch.written

    def _review_echoes(self) -> None:
        for name, path in [key for key in self._echoes if self._is_output(*key)]:
            self._warn(f"earlier runs may have read an old value from '{path}'. They are not charged")
            self._stop(RunsInDoubt(), self._echoes.pop((name, path)))

    def _check_units(self, name: str, trial: Trial, reading: Reading) -> None:
        if reading.units and name not in self._units:
            self._units[name] = self._journal.units(name)
        for response, unit in reading.units.items():
            if not is_same_unit(known := self._units[name].setdefault(response, unit), unit):
                error = Error(
                    f"trial {trial.number} gives '{response}' in {unit}, but earlier runs gave it in {known}, and sopt "
                    f"converts no units. The run is not charged. Make the program always print {known}, and go on "
                    "with --reuse. Or choose another unit, and start again with --fresh."
                )
                self._stop(error, [trial.number])
