"""Reads the cells of a sheet of results as the values that they stand for."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from sopt.common.errors import Error
from sopt.common.numerals import is_number
from sopt.common.suggestions import choices
from sopt.compiler.fingerprint import digest
from sopt.compiler.graph.nodes import Scalar
from sopt.compiler.inputs import canonical_number
from sopt.compiler.problem import Problem
from sopt.compiler.tables import Column, Table, TableError, read_table, table_from_records
from sopt.compiler.tables.columns import ColumnReader
from sopt.compiler.tables.errors import place, quote
from sopt.compiler.tables.grid import Grid
from sopt.compiler.tables.names import fold
from sopt.compiler.tables.phrases import is_empty
from sopt.runtime.observations.estimate import Estimate
from sopt.sheets.cells import Spellings, labels_of
from sopt.sheets.headers import find_columns, loosely, unit_in
from sopt.sheets.records import flattened
from sopt.text.wording import first_few

OWN_COLUMNS = (
    *("_trial", "_simulator", "_seed", "_outcome", "_state", "_purpose", "_seconds"),
    *("_message", "_exit_status", "_folder", "_output", "_inputs"),
)


class Sheet:
    """A table of results, with its columns by the model's names. Only one from a file has a `name`."""

    def __init__(self, problem: Problem, table: Table, name: str | None, chosen: Mapping[str, str]) -> None:
        self.table, self.name = table, name
        responses = [response.label for response in problem.returned_responses]
        names = dict.fromkeys([*problem.labels, *responses, *problem.parameters])
        for unknown in chosen.keys() - {*names, *OWN_COLUMNS}:
            raise Error(f"the model has no variable, response or parameter '{unknown}'; {choices(unknown, names)}")
        own = [*OWN_COLUMNS, *(f"{part}[{label}]" for label in responses for part in ("_stderr", "_n"))]
        declared = problem.names.union(*(simulator.inputs.trees for simulator in problem.simulators))
        self._found = find_columns(table, {*names, *own}, declared, chosen)
        self.read_as = {name: self._found[name] for name in names if name in self._found}
        taken = {each.column for each in self._found.values()}
        self.unread = [column for column in table.columns if column not in taken and column.name not in declared]
        # These tell rows apart that have the same design and the same results.
        taken -= {self.column(name) for name in (*problem.parameters, "_trial", "_seed") if self.has(name)}
        if table.names.typed[0] in ("column 1", "Unnamed: 0") and _counts_rows(table.columns[0]):
            taken.add(table.columns[0])  # pandas and R number the rows of each export anew.
        self.other_columns = {loosely(column.name): column for column in table.columns if column not in taken}
        self._domains = {variable.label: variable.domain for variable in problem.variables}
        self.numeric_column, self.spellings = cache(self._numeric_column), cache(self._spellings)
        # To save a file again in another form does not make it another file. Journals store this digest.
        cells = zip(table.names.typed, table.columns)
        self.content = digest({fold(name): list(map(canonical_number, column.cells)) for name, column in cells})

    @staticmethod
    def of_file(problem: Problem, path: Path, chosen: Mapping[str, str]) -> Sheet:
        return Sheet(problem, read_table(path, shown_as=str(path), keyed=False), path.name, chosen)

    @staticmethod
    def of_records(problem: Problem, rows: object, chosen: Mapping[str, str]) -> Sheet:
        """Read a DataFrame or a list of dicts, whose cells may hold whole indexed names and `Estimate`s."""
        if isinstance(rows, Iterable) and not isinstance(rows, str | bytes | Mapping) and not hasattr(rows, "columns"):
            rows = [dict(flattened(row, problem)) if isinstance(row, Mapping) else row for row in rows]
        return Sheet(problem, table_from_records(rows, shown_as="rows", numbered=True), None, chosen)

    def rows(self) -> list[SheetRow]:
        return [SheetRow(self, position) for position in range(len(self.table))]

    def has(self, name: str) -> bool:
        return name in self._found

    def column(self, name: str) -> Column:
        if name not in self._found:
            raise self.no_column(name)
        return self._found[name].column

    def no_column(self, name: str) -> TableError:
        advice = f'--column {name}="HEADER"' if self.name else f'columns={{"{name}": "HEADER"}}'
        unread = first_few((quote(column.name) for column in self.unread), 8)
        hint = f"if it is among those not read ({unread}), name it with {advice}" if unread else "add it"
        return TableError(f"{self.table.origin} has no column '{name}'; {hint}")

    def units(self) -> dict[str, str]:
        """Return the units that the headers give. The elements of an indexed name that agree are listed as one."""
        families: dict[str, dict[str, str]] = defaultdict(dict)
        for label, (column, unit) in self.read_as.items():
            if unit := unit_in(unit or column.unit):
                families[label.partition("[")[0]][label] = unit
        return {
            name if len(set(units.values())) == 1 else label: unit
            for name, units in families.items()
            for label, unit in units.items()
        }

    def _spellings(self, name: str) -> Spellings:
        return Spellings(labels_of(self._domains[name]) if name in self._domains else [])

    def _numeric_column(self, name: str) -> Column:
        """Return a column with its numbers read, however many of its cells hold words such as "failed"."""
        column = self.column(name)
        if column.kind != "text" or not any(map(math.isnan, column.numbers)):
            return column
        texts = tuple(text if is_number(text) else "" for text in column.texts)
        grid = Grid(self.table.origin, (), self.table.lines)
        return ColumnReader(grid, [name], [texts]).read()[0]


@dataclass(frozen=True)
class SheetRow:
    """One row of a sheet, whose cells are found by the model's names."""

    sheet: Sheet
    position: int

    @property
    def line(self) -> int:
        return self.sheet.table.lines[self.position]

    @property
    def way_to_skip(self) -> str:
        return "start the row with `# ` to skip it" if self.sheet.name else "leave the row out"

    def typed(self, name: str) -> str:
        """Return a cell as it was typed. It is empty if the sheet has no such column."""
        if not self.sheet.has(name):
            return ""
        column = self.sheet.column(name)
        if not column.texts[self.position] and self.position in column.faults:  # a formula without its result
            raise TableError(column.faults[self.position])
        return str(column.texts[self.position])

    def text(self, name: str) -> str:
        """Return a cell as it was typed, but nothing for a sign such as `NA`, unless that is one of its labels."""
        text = self.typed(name)
        if not text and self.sheet.has(name) and (fault := self.sheet.column(name).faults.get(self.position)):
            raise TableError(fault)  # The cell is a formula that was never computed, and only looks empty.
        return "" if text and is_empty(text) and self.sheet.spellings(name).find(text) is None else text

    def other_cells(self) -> dict[str, str]:
        """Return the filled cells that hold neither a variable nor a result, by their headers."""
        texts = {name: str(column.texts[self.position]) for name, column in self.sheet.other_columns.items()}
        return {name: text for name, text in texts.items() if not is_empty(text)}

    def number(self, name: str) -> int | float | None:
        """Return a cell's number, or `None` if it holds something else. An ambiguous number is refused."""
        column = self.sheet.numeric_column(name)
        if self.position in column.faults and is_number(self.text(name)):
            raise TableError(column.faults[self.position])
        cell, number = column.cells[self.position], float(column.numbers[self.position])
        return None if math.isnan(number) or isinstance(cell, bool) else cell if isinstance(cell, int) else number

    def whole_number(self, name: str, least: int = 1) -> int | None:
        if not self.text(name):
            return None
        number = self.number(name)
        if number is None or number % 1 or not least <= number < 2**63:
            raise self.fault(name, "is not a whole number that sopt could have given; correct it, or clear the cell")
        return int(number)

    def value(self, name: str, spellings: Spellings) -> Scalar:
        """Return the value of a variable, which may have the labels in `spellings`."""
        cell, text = self.sheet.column(name).cells[self.position], self.text(name)
        if (label := spellings.find(text)) is not None:
            return label
        if isinstance(cell, bool) or text.lower() in ("true", "false"):
            return cell if isinstance(cell, bool) else text.lower() == "true"
        is_code = bool(spellings.labels) and text.isdigit()  # 007 is not the label 7.
        number = None if is_code else self.number(name)
        return text if number is None else number

    def response(self, name: str) -> float | Estimate:
        number, error, count = self.number(name), f"_stderr[{name}]", f"_n[{name}]"
        if number is None:
            advice = "write the number alone, 'failed' or 'infeasible', or leave the cell empty"
            raise self.fault(name, f"is not a number; {advice}")
        if not (self.text(error) or self.text(count)):
            return float(number)
        stderr, observations = self.number(error), self.number(count)
        if stderr is None or stderr < 0 or observations is None or observations < 1:
            raise self.fault(error, f"needs to be a standard error, with its number of observations in '{count}'")
        return Estimate(float(number), float(stderr), int(observations))

    def fault(self, name: str, problem: str) -> TableError:
        cell = quote(self.typed(name)) if self.typed(name) else "the empty cell"
        return TableError(f"{place(self.sheet.table.origin, self.line, name)}: {cell} {problem}")


def _counts_rows(column: Column) -> bool:
    return any(list(column.cells) == list(range(first, first + len(column.cells))) for first in (0, 1))


def named(rows: Iterable[SheetRow]) -> str:
    lines = sorted({row.line for row in rows})
    return f"{'rows' if len(lines) > 1 else 'row'} {first_few(lines, 8)}"
