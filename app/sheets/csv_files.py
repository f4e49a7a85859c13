"""Writes CSV that goes through a spreadsheet and comes back unchanged, but never over anything that a user wrote."""

from __future__ import annotations

import csv
import io
import json
import math
import re
import sys
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from sopt.common.errors import Error
from sopt.compiler.tables import TableError
from sopt.compiler.tables.delimited import read_delimited
from sopt.compiler.tables.errors import quote
from sopt.compiler.tables.phrases import is_empty
from sopt.paths import NOT_OURS, OutputFile
from sopt.runtime.observations.runs import Request, Run, mean_of
from sopt.sheets.cells import cell_of, numbers_in, outcome_in, text_in
from sopt.sheets.sheet import OWN_COLUMNS

_Row = Mapping[str, Any]

_FIRST_HEADER = re.compile(rb'(?:\xef\xbb\xbf)?(?:sep=.\r?\n)?"?(?:_trial\b|_objective\[)')
_FURTHER_COLUMNS = ("_stderr", "_n", "_objective", "_feasible", "_compromise")


def csv_file(
    path: Path,
    in_use: Iterable[Path | None],
    variables: Iterable[str],
    responses: Collection[str],
    trials: Sequence[Request] = (),
) -> OutputFile:
    """Return a file for rows with these columns. `trials` are all that the journal has: those asked, and the runs."""
    if path.suffix.lower() in (".xlsx", ".xlsm", ".xls", ".ods"):
        raise Error(f"cannot write {path}: this command writes CSV, which Excel opens; name it {path.stem}.csv")
    return OutputFile(path, _OwnCells(variables, responses, trials).objection, in_use)


def write_csv(names: Sequence[str], rows: Iterable[_Row], out: OutputFile | None) -> None:
    """Write the rows to the file, or else to standard output."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(cell_of, names))
    writer.writerows([cell_of(row.get(name)) for name in names] for row in rows)
    text = buffer.getvalue()
    if out:  # Without a byte-order mark, Excel garbles all that is not ASCII.
        out.write(text.encode("ascii" if text.isascii() else "utf-8-sig", "replace"))
    else:
        sys.stdout.flush()
        sys.stdout.buffer.write(text.encode(errors="replace"))
        sys.stdout.buffer.flush()


class _OwnCells:
    """Knows the cells that can be spared: those that sopt writes, and those that it has been told."""

    def __init__(self, variables: Iterable[str], responses: Collection[str], trials: Sequence[Request]) -> None:
        self._trials: dict[str, list[Request]] = defaultdict(list)
        for trial in trials:
            self._trials[str(trial.number)].append(trial)
        told = {label for trial in trials if isinstance(trial, Run) for label in trial.reading.values}
        self._responses = [*{*responses, *told}]
        self._results = set(map(_stem, self._responses))
        inputs = {*variables, *(label for trial in trials for label in trial.design)}
        self._names = {*map(_stem, inputs), *self._results, *OWN_COLUMNS, *_FURTHER_COLUMNS}

    def objection(self, path: Path) -> str | None:
        with path.open("rb") as file:
            if not _FIRST_HEADER.match(file.read(32)):
                return NOT_OURS
        try:
            grid = read_delimited(path.read_bytes(), path.name, may_be_list=False)
        except TableError:
            return NOT_OURS
        header = list(map(text_in, grid.rows[0]))
        rows = [{name: text for name, text in zip_longest(header, row, fillvalue="") if text} for row in grid.rows[1:]]
        versions = list(map(self._versions, rows))
        if any("_inputs" in row and not each for row, each in zip(rows, versions)):  # It lists another journal.
            versions = [[] for _ in rows]
        edited = self._edited(rows) if "_compromise" in header else set()
        for line, row, recorded in zip(grid.lines[1:], rows, versions):
            for name, text in row.items():
                is_ours = self._is_recorded(name, text, recorded) if recorded else self._is_as_written(name, row)
                if not is_ours or (name, text) in edited:
                    lost = f"{quote(text)} in row {line}" + (f", column {quote(name)}" if name else "")
                    if _stem(name) in self._results and not edited:
                        return f"{lost} is not told yet; give the file to `sopt tell` first, or name another file"
                    return f"{lost} would be lost, since the journal does not have it there; name another file"
        return None

    def _edited(self, front: Sequence[Mapping[str, str]]) -> set[tuple[str, str]]:
        """Return the cells that no exact run gave, in those columns of a front whose other cells the runs did give."""
        runs = [run for trials in self._trials.values() for run in trials if isinstance(run, Run) and run.seed is None]
        edited = set()
        for name in self._responses:
            results = np.array([mean_of(run.reading.values[name]) for run in runs if name in run.reading.values])
            cells = [row[name] for row in front if name in row]
            unknown = [
                text
                for text in cells
                if not any(np.isclose(results, float(number), 1e-5, 0).any() for number in numbers_in(text))
            ]
            if 2 * len(unknown) <= len(cells):
                edited |= {(name, text) for text in unknown if numbers_in(text)}
        return edited

    def _versions(self, row: Mapping[str, str]) -> list[_Row]:
        """Return what the journal has had under the row's trial. A listed run must be the very same."""
        trials = self._trials.get(row.get("_trial", ""), [])
        versions = [
            json.loads(each.signature) | each.row(self._responses) | {"_inputs": each.signature} for each in trials
        ]
        marks = [name for name in ("_inputs", "_seconds") if name in row]
        return (
            versions if all(any(_holds(row[name], each.get(name), 1e-5) for each in versions) for name in marks) else []
        )

    def _is_recorded(self, name: str, text: str, versions: Sequence[_Row]) -> bool:
        if name in ("_state", "_purpose", "_exit_status", "_folder", "_output", "_seconds"):
            return True
        if _stem(name) in self._results and (is_empty(text) or outcome_in([text]) != "ok"):
            return is_empty(text) or any(each.get("_outcome") == outcome_in([text]) for each in versions)
        return any(_holds(text, each.get(name), 1e-6) for each in versions)

    def _is_as_written(self, name: str, row: Mapping[str, str]) -> bool:
        """Judge a cell without the journal. Only a listed run and a member of a front come with their results."""
        has_results = "_inputs" in row or "_compromise" in row
        if _stem(name) in (*self._results, "_objective"):
            return has_results and (bool(numbers_in(row[name])) or row[name] in ("nan", "inf", "-inf"))
        if name in ("_feasible", "_compromise"):
            return row[name].lower() in ("true", "false")
        is_known = _stem(name) in self._names or f'"{name}":' in row.get("_inputs", "")
        return is_known and (has_results or row.get("_trial", "").isdigit())


def _holds(text: str, value: object, rounding: float) -> bool:
    """Whether a cell holds this value, in whatever form a spreadsheet has saved it."""
    if text == (written := cell_of(value)):
        return True
    if isinstance(value, int | float) and (numbers := numbers_in(text)):
        return any(math.isclose(number, value, rel_tol=rounding) for number in numbers)
    return value is not None and _letters(text) == _letters(written)


def _letters(text: str) -> str:
    return re.sub(r"\W", "", unicodedata.normalize("NFKD", text)).casefold()


def _stem(label: str) -> str:
    return label.partition("[")[0]
