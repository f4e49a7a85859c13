"""Finds the rows of a sheet that were told before.

A row is known by all its cells. A sheet that holds all the rows of an earlier one is that sheet, grown. Where it holds
only some, they may also be new runs that happened to give the same results. That matters only under noise. There the
user is asked, unless other cells, such as dates, set the shared rows apart from those that are gone.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from sopt.runtime.journal import SheetRecord
from sopt.runtime.observations.runs import Run, as_triple, mean_of
from sopt.runtime.observations.trial import Reading
from sopt.sheets.cells import are_other_dates, essence
from sopt.sheets.forgetting import ForgetCommand
from sopt.sheets.rows import Entry, RowReader, agree
from sopt.sheets.sheet import Sheet, named
from sopt.text.wording import first_few

Repeats = Literal["new", "known"]  # what the user says of rows that repeat earlier ones

_Aspect = Literal["design", "results", "cells"]
_Facts = dict[tuple[_Aspect, str], Hashable]

_BEYOND_CHANCE = 5  # So many different results do not all come again by chance.


@dataclass
class KnownRows:
    """How the rows of a sheet relate to runs that were told before."""

    same: dict[Entry, Run] = field(default_factory=dict)
    changed: dict[Entry, Run] = field(default_factory=dict)  # The row has the run's design or its results, not both.
    missing: list[Run] = field(default_factory=list)  # These runs count, but no row is left for them.
    doubtful: dict[Entry, Run] = field(default_factory=dict)  # The row may be the run, or a new one.
    trials: set[int] = field(default_factory=set)  # those of the earlier sheets of which this one is a version

    def question(self, sheet: Sheet, forget: ForgetCommand) -> str:
        new, known = ("--new", "--known") if sheet.name else ('repeats="new"', 'repeats="known"')
        changed = {entry.row: run.number for entry, run in self.doubtful.items() if entry not in self.same}
        rows = {entry.row: run.number for entry, run in self.doubtful.items() if entry in self.same} or changed
        trials = f"{'trials' if len(rows) > 1 else 'trial'} {first_few(sorted(rows.values()), 8)}"
        correction = f"\nIf you have corrected {named(changed)}, run {forget(changed.values())} and tell it again."
        return (
            f"{sheet.table.origin}, {named(rows)}: sopt cannot tell whether this was told before, as {trials}, or was "
            f"run again. Give {known} to count repeated rows once, or {new} to count them anew."
        ) + (correction if changed else "")


@dataclass
class _Overlap:
    """What a sheet holds of an earlier one."""

    runs: list[Run]
    held: int  # the runs that have a row just as it was told
    same: dict[Entry, Run]
    relabelled: dict[Entry, Run]  # Only the other cells differ.
    changed: dict[Entry, Run]
    gone: list[Run]  # These count, and have no row with their design and results.

    @property
    def is_whole(self) -> bool:
        return self.held > 0 and not self.gone and not _counting(self.relabelled)

    @property
    def is_beyond_chance(self) -> bool:
        return len({frozenset(run.reading.values.items()) for run in self.runs}) >= _BEYOND_CHANCE


class Recogniser:
    """Compares the rows of a sheet with those of the sheets before it."""

    def __init__(self, sheet: Sheet, entries: Sequence[Entry], runs: Mapping[int, Run], reader: RowReader) -> None:
        self._sheet, self._runs, self._reader = sheet, runs, reader
        self._is_noisy = _is_noisy(entries, [run for run in runs.values() if run.state == "kept"], reader)
        self._cells = {entry: entry.row.other_cells() for entry in entries}
        self._facts = {entry: _facts(entry.design, entry.reading, self._cells[entry]) for entry in entries}
        self._indices: dict[Hashable, dict[Hashable, list[Entry]]] = {}
        self._paired: set[Entry | int] = set()  # the rows and the trials that are accounted for

    def recognise(
        self,
        records: Sequence[SheetRecord],
        numbered: Collection[int],
        repeats: Repeats | None,
    ) -> KnownRows:
        """`numbered` are the trials that the sheet's other rows name. `repeats` settles the rows that are in doubt."""
        if self._sheet.name is None and not self._is_noisy and repeats is None:
            return KnownRows()  # A script says what it adds, and without noise a repeat changes no answer.
        known, self._paired = KnownRows(), {*numbered}
        records = sorted(records, key=lambda record: (len(record.trials), record.id), reverse=True)
        # Whole sheets come first, so that a chance likeness to another sheet cannot take their rows.
        for must_be_whole in (True, False):
            for record in records:
                told = filter(None, map(self._runs.get, record.trials))
                overlap = self._overlap([run for run in told if run.state == "kept" or run.forgotten])
                if overlap.is_whole:
                    self._take(overlap, known, repeats, is_sure=self._is_same_sheet(overlap, record))
                elif not must_be_whole:
                    self._take_part(overlap, known, repeats)
        # Where nothing is in doubt, "new" can only mean the rows that would be taken as known.
        return KnownRows() if repeats == "new" and not known.doubtful else known

    def _is_same_sheet(self, overlap: _Overlap, record: SheetRecord) -> bool:
        """Whether it is no chance that the sheet holds all the rows of an earlier one."""
        if not self._is_noisy or overlap.is_beyond_chance:
            return True
        if self._sheet.name is None:  # A script may well add a few results at a time, and the same ones again.
            return len({frozenset(self._cells[entry].items()) for entry in overlap.same}) > 1
        has_unrecorded_cells = any(run.told is None and self._cells[entry] for entry, run in overlap.same.items())
        return not has_unrecorded_cells or self._sheet.content in record.contents or len(self._cells) > overlap.held

    def _take_part(self, overlap: _Overlap, known: KnownRows, repeats: Repeats | None) -> None:
        held, gone, relabelled = overlap.held, overlap.gone, len(overlap.relabelled)
        if not (held > len(gone) + relabelled or (not gone and (held or overlap.is_beyond_chance))):
            gone += _counting(overlap.relabelled).values()  # The same results on another date are other runs.
            overlap.relabelled = {}
        held += len(overlap.relabelled)
        has_conflicts = bool(changed := _counting(overlap.changed))
        if not (is_version := held > len(gone) or (held == len(gone) == len(changed) > 0)):
            overlap = _Overlap([], held, _counting(overlap.same), {}, {}, [])
        could_be_chance = overlap.relabelled or any(self._alike(run, ("cells",)) for run in gone)
        is_noisy = self._is_noisy or (has_conflicts and not is_version)
        self._take(overlap, known, repeats, is_sure=not (is_noisy and could_be_chance))

    def _take(self, overlap: _Overlap, known: KnownRows, repeats: Repeats | None, *, is_sure: bool) -> None:
        same, changed = overlap.same | overlap.relabelled, overlap.changed
        self._paired |= {part for entry, run in (same | changed).items() for part in (entry, run.number)}
        if not is_sure:
            known.doubtful |= same | _counting(changed)
            changed = {entry: run for entry, run in changed.items() if run.forgotten}
        if is_sure or repeats != "new":
            known.same |= same
            known.changed |= changed
            listed = {*known.missing, *changed.values()}
            known.missing += [run for run in overlap.gone if run not in listed]
            known.trials |= {run.number for run in overlap.runs}

    def _overlap(self, runs: list[Run]) -> _Overlap:
        """Pair rows with runs, the surest pairs first. Their order does not matter, since sheets get sorted."""
        free = [run for run in runs if run.number not in self._paired]
        # A run that says little fits many rows, so it chooses last.
        free.sort(key=lambda run: (run.forgotten, -len(run.reading.values), -len(run.told.cells if run.told else ())))
        held, taken = len(runs) - len(free), set[Entry]()

        def pair(*aspects: _Aspect) -> dict[Entry, Run]:
            pairs, left = {}, dict[int, list[Entry]]()
            for run in free:
                alike = self._alike(run, aspects) if "design" in aspects or run.reading.values else []
                if alike and id(alike) not in left:
                    left[id(alike)] = [entry for entry in alike if entry not in self._paired]
                for place, entry in enumerate(rest := left[id(alike)] if alike else []):
                    if entry not in taken and self._fits(entry, run, aspects):
                        taken.add(rest.pop(place))
                        pairs[entry] = run
                        break
            paired = set(pairs.values())
            free[:] = [run for run in free if run not in paired]
            return pairs

        same, relabelled = pair("design", "results", "cells"), pair("design", "results")
        changed = pair("design", "cells")
        same |= {entry: changed.pop(entry) for entry, run in list(changed.items()) if entry.agrees_with(run)}
        changed |= pair("results", "cells")
        gone = [run for run in (*changed.values(), *free) if not run.forgotten]
        return _Overlap(runs, held + len(same), same, relabelled, changed, gone)

    def _alike(self, run: Run, aspects: Sequence[_Aspect]) -> list[Entry]:
        """Look up the rows that are like the run in these aspects. They may say more, as a sheet gains columns."""
        needed, columns = self._reader.needed.get(run.simulator, ()), self._sheet.other_columns
        design = {label: run.design[label] for label in needed if label in run.design}
        cells = {name: text for name, text in (run.told.cells if run.told else {}).items() if name in columns}
        facts = {name: fact for name, fact in _facts(design, run.reading, cells).items() if name[0] in aspects}
        if (pattern := (run.simulator, *facts)) not in self._indices:
            index = self._indices[pattern] = defaultdict(list)
            for entry, own in self._facts.items():
                if entry.simulator.spec.name == run.simulator:
                    index[tuple(map(own.get, facts))].append(entry)
        return self._indices[pattern].get(tuple(facts.values()), [])

    def _fits(self, entry: Entry, run: Run, aspects: Sequence[_Aspect]) -> bool:
        """Check what `_alike` compares only roughly."""
        cells = run.told.cells if run.told and "cells" in aspects else {}
        has_other_date = any(are_other_dates(text, self._cells[entry].get(name, "")) for name, text in cells.items())
        return not has_other_date and ("results" not in aspects or entry.agrees_with(run))


def _is_noisy(entries: Sequence[Entry], runs: Sequence[Run], reader: RowReader) -> bool:
    """Whether a repeated run tells anything: the model says so, or the results have errors, or differ."""
    readings: list[tuple[Hashable, Reading]] = [((run.simulator, run.signature), run.reading) for run in runs]
    for entry in entries:
        readings.append(((entry.simulator, *(entry.design | reader.settings(entry.row)).items()), entry.reading))
    first: dict[Hashable, Reading] = {}
    return (
        any(simulator.spec.stochastic for simulator in reader.simulators.values())
        or any(as_triple(value)[1] for _, reading in readings for value in reading.values.values())
        or not all(agree(first.setdefault(inputs, each), each) for inputs, each in readings if each.outcome == "ok")
    )


def _facts(design: Mapping[str, Hashable], reading: Reading, cells: Mapping[str, str]) -> _Facts:
    """Return what is known of a run, in a form that rounding and a spreadsheet's formats leave alone."""
    results = {"": reading.outcome} | {label: _size(mean_of(value)) for label, value in reading.values.items()}
    aspects: Iterable[tuple[_Aspect, Mapping[str, Hashable]]] = (
        ("design", design),
        ("results", results),
        ("cells", {name: essence(text) for name, text in cells.items()}),
    )
    return {(aspect, name): fact for aspect, facts in aspects for name, fact in facts.items()}


def _size(number: float) -> Hashable:
    return number and round(1000 * math.log(abs(number)))


def _counting(pairs: Mapping[Entry, Run]) -> dict[Entry, Run]:
    return {entry: run for entry, run in pairs.items() if not run.forgotten}
