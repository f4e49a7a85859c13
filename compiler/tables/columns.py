"""Decides what cells mean. Each column is judged as a whole, so that one bad cell cannot change its kind."""

import math
import re
from collections import Counter
from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from functools import cached_property

import numpy as np

from sopt.common.numerals import Mark, Numeral, canonical_unit, is_number, parse_number, written_numeral
from sopt.compiler.tables.decimal_marks import MARKS, decimal_mark, is_evident, misfit, proofs_of
from sopt.compiler.tables.errors import place, quote
from sopt.compiler.tables.grid import TIME, UNCOMPUTED, Formatted, Grid, Quoted, Stored, Uncomputed, is_blank
from sopt.compiler.tables.phrases import EMPTY, NO_NUMBER, is_figure
from sopt.compiler.tables.table import Cell, Column, Kind

_TRUTH = dict.fromkeys(("true", "wahr", "vrai", "verdadero"), True) | dict.fromkeys(
    ("false", "falsch", "faux", "falso"), False
)
_PLAIN_LETTERS = re.compile(r"[-+0-9.,eE\n]*")
_WITH_UNIT = re.compile(r"[-+−]?[0-9][0-9.,]*(?: ?[%°\"]| [^\W\d].{0,8}|[^\W\d]{2,4})")
_CURRENCY_IN_NAME = re.compile(r"[$€£]|(?<![^\W_])(?:EUR|USD|GBP)(?![^\W_])")
_ACCOUNTING_NEGATIVE = re.compile(r"\([$€£]?[0-9.,]+\)|[0-9.,]*[0-9]-")


class ColumnReader:
    """Reads the columns of one table together, since each is evidence for the decimal mark of the others."""

    def __init__(
        self,
        grid: Grid,
        names: Sequence[str],
        texts: Sequence[tuple[str, ...]],
        *,
        as_typed: Container[int] = (),
        as_in_python: bool = False,
    ) -> None:
        self._grid = grid
        self._names = names
        self._texts = texts
        self._as_in_python = as_in_python
        self._numerals: dict[int, list[Numeral | None] | None] = {}
        self._conventions: dict[str, str] = {}
        self._as_typed = as_typed
        self._plain_columns = [
            _as_typed(name, cells) if index in as_typed else self._plain(name, cells)
            for index, (name, cells) in enumerate(zip(names, texts))
        ]

    def read(self) -> list[Column]:
        columns = [self._plain_columns[index] or self._read_with_care(index) for index in range(len(self._names))]
        for convention in sorted(set(self._conventions.values())):
            names = [quote(name) for name in self._names if self._conventions.get(name) == convention]
            more = f" and {len(names) - 5} more columns" if len(names) > 5 else ""
            self._grid.notes.append(f"read {convention} in {', '.join(names[:5])}{more}")
        return list(map(self._with_uncomputed, columns))

    def _with_uncomputed(self, column: Column) -> Column:
        if Uncomputed not in map(type, column.texts):
            return column
        found = [at for at, text in enumerate(column.texts) if type(text) is Uncomputed]
        faults = {at: f"{place(self._grid.origin, self._grid.lines[at], column.name)}: {UNCOMPUTED}" for at in found}
        return replace(column, faults={**column.faults, **faults}, guesses=column.guesses.union(found))

    def _read_with_care(self, index: int) -> Column:
        name, texts = self._names[index], self._texts[index]
        numerals = self._numerals_of(index)
        if numerals is None:
            return self._booleans(name, texts) or self._labels(name, texts)
        mark = decimal_mark(texts, numerals, self._grid.separator, lambda: self._marks_beside(index))
        return self._numbers(name, texts, numerals, mark)

    def _plain(self, name: str, texts: tuple[str, ...]) -> Column | None:
        """Read a column of bare numbers that leaves nothing to decide. This is the usual case, so it is fast."""
        present = [text for text in texts if text not in EMPTY]
        joined = "\n".join(present)
        if (
            not joined
            or not _PLAIN_LETTERS.fullmatch(joined)
            or {Quoted, Formatted} & (sources := set(map(type, texts)))
        ):
            return None
        marks = [mark for mark in MARKS if mark in joined]
        trusted = self._as_in_python or sources == {Stored}
        if len(marks) > 1 or (marks and not trusted and not is_evident(marks[0], joined)):
            return None
        whole = not any(letter in joined for letter in ".,eE")
        spellings = [text.replace(",", ".") for text in present] if "," in marks else present
        try:
            cells: list[Cell] = list(map(int if whole else float, spellings))
            if len(present) < len(texts):
                values = iter(cells)
                cells = [None if text in EMPTY else next(values) for text in texts]
            numbers = np.array(cells, dtype=np.float64)
        except (ValueError, OverflowError):
            return None
        if np.isinf(numbers).any():
            return None
        if whole and _are_codes(present):
            self._grid.notes.append(f"column '{name}' is text: its cells are codes with leading zeros")
            return replace(self._labels(name, texts), numbers=numbers)
        if "," in marks:
            self._conventions[name] = "decimal commas"
        return Column(name, "int" if whole else "float", tuple(cells), texts, numbers, {})

    def _numerals_of(self, index: int) -> list[Numeral | None] | None:
        """Return each cell's readings, or `None` if the column is mostly not numbers."""
        if index not in self._numerals:
            texts = self._texts[index]
            parse = _typed_numeral if self._as_in_python else written_numeral
            parsed = {text: parse(text) for text in set(texts)}
            if not any(parsed.values()) and not any(isinstance(text, Stored) for text in texts):
                return [None] * len(texts) if all(map(is_blank, texts)) else None
            numerals = [parsed[text] if type(text) is str else _marked_numeral(text) for text in texts]
            others = [text for text, numeral in zip(texts, numerals) if not numeral and not is_blank(text, NO_NUMBER)]
            count = len(numerals) - numerals.count(None)
            nearly = sum(1 for text in others if type(text) is str and is_figure(text))
            mostly = count + nearly >= len(others) - nearly
            # Many prices may be "on request". Unlike labels, they then hold far more different numbers than words.
            numeric = count and (mostly or len(set(numerals) - {None}) >= 3 * len(set(others)))
            self._numerals[index] = numerals if numeric else None
        return self._numerals[index]

    def _numbers(self, name: str, texts: tuple[str, ...], numerals: list[Numeral | None], mark: Mark | None) -> Column:
        unit = _usual_unit(name, numerals)
        spellings: dict[int, str] = {}
        problems: dict[int, str] = {}
        for position, (text, numeral) in enumerate(zip(texts, numerals)):
            if numeral is None:
                if not is_blank(text, NO_NUMBER):
                    problems[position] = self._no_number(text)
            elif (spelling := numeral.read(mark or ".")) is None or (not mark and spelling != numeral.with_comma):
                problems[position] = misfit(numeral, mark)
            elif numeral.unit != unit and (numeral.unit or unit == TIME):
                problems[position] = f"is {_in(numeral.unit)}, but its column is {_in(unit)}; give all cells one unit"
            elif math.isinf(float(spelling)):
                problems[position] = "is too large for a number; use a larger unit for the column"
            else:
                spellings[position] = spelling
        if mark == "," and any("," in text for text in texts):
            self._conventions[name] = "decimal commas"
        elif mark == "," and any("." in texts[at] and "." not in spelling for at, spelling in spellings.items()):
            self._conventions[name] = "points between thousands"
        elif any("," in texts[position] for position in spellings):
            self._conventions[name] = "commas between thousands"
        whole = bool(spellings) and not re.search("[.eE]", "".join(spellings.values()))
        values = dict(zip(spellings, map(int if whole else float, spellings.values())))
        return self._column(name, "int" if whole else "float", texts, values, problems)

    def _marks_beside(self, index: int) -> set[Mark]:
        """Return the decimal marks that the other columns show."""
        return {mark for mark, columns in self._witnesses.items() if any(other != index for other in columns[:2])}

    @cached_property
    def _witnesses(self) -> dict[Mark, list[int]]:
        """The columns that show each decimal mark."""
        witnesses: dict[Mark, list[int]] = {mark: [] for mark in MARKS}
        for index, texts in enumerate(self._texts):
            joined = "\n".join(text for text in texts if type(text) is str)
            marks = [mark for mark in MARKS if mark in joined]
            if marks and not self._plain_columns[index]:
                marks = [mark for mark, _ in proofs_of(self._numerals_of(index) or ()).most_common(1)]
            for mark in () if index in self._as_typed else marks:
                witnesses[mark].append(index)
        return witnesses

    def _no_number(self, text: str) -> str:
        problem = "is not a number, but others in its column are"
        if _WITH_UNIT.fullmatch(text):
            return f"{problem}; write the number alone, in the column's unit"
        if _ACCOUNTING_NEGATIVE.fullmatch(text):
            return f"{problem}; if it is negative, write it with a minus sign in front"
        labels = "put them all in quotes" if self._as_in_python else "name it after `text` in the table's line"
        return f"{problem}; correct it (if the column holds labels, {labels})"

    def _booleans(self, name: str, texts: tuple[str, ...]) -> Column | None:
        words = {text.lower() for text in set(texts)} - NO_NUMBER
        slips = words - _TRUTH.keys()
        if slips == words or Quoted in map(type, texts):
            return None
        if not all(get_close_matches(slip, ("true", "false"), cutoff=0.7) for slip in slips):
            return None
        values = {position: _TRUTH[text.lower()] for position, text in enumerate(texts) if text.lower() in _TRUTH}
        problem = "is neither true nor false, but others in its column are; correct it"
        problems = {position: problem for position, text in enumerate(texts) if text.lower() in slips}
        return self._column(name, "bool", texts, values, problems)

    def _labels(self, name: str, texts: tuple[str, ...]) -> Column:
        blanks = {text for text in set(texts) if text.lower() in EMPTY}
        cells = tuple([None if text in blanks and is_blank(text) else str(text) for text in texts])
        if any(cells) and all(_WITH_UNIT.fullmatch(cell) for cell in cells if cell):
            self._grid.notes.append(f"column '{name}' is text; to compute with it, take the unit out of its cells")
        return Column(name, "text", cells, texts, np.full(len(texts), np.nan), {})

    def _column(
        self, name: str, kind: Kind, texts: tuple[str, ...], values: Mapping[int, float], problems: dict[int, str]
    ) -> Column:
        cells: list[Cell] = list(map(values.get, range(len(texts))))
        numbers = np.array(cells, dtype=np.float64)
        faults = {}
        for position, problem in problems.items():
            cells[position] = text = str(texts[position])
            faults[position] = f"{place(self._grid.origin, self._grid.lines[position], name)}: {quote(text)} {problem}"
        guesses = frozenset(at for at in problems if is_number(texts[at]) or _WITH_UNIT.fullmatch(texts[at]))
        return Column(name, kind, tuple(cells), texts, numbers, faults, guesses)


def _usual_unit(name: str, numerals: Sequence[Numeral | None]) -> str:
    """Return the currency in a column's name if a cell has another, and else the commonest unit of its cells."""
    units = Counter(numeral.unit for numeral in numerals if numeral and numeral.unit)
    named = {canonical_unit(currency) for currency in _CURRENCY_IN_NAME.findall(name)}
    if len(named) == 1 and units.keys() & {"$", "€", "£"} - named:
        return named.pop()
    if 0 < 2 * units[TIME] <= len(numerals) - numerals.count(None):
        return ""
    return units.most_common(1)[0][0] if units else ""


def _in(unit: str) -> str:
    return f"in {unit}" if unit else "without a unit"


def _as_typed(name: str, texts: tuple[str, ...]) -> Column:
    """Even a dash stays, since it may be a code."""
    return Column(name, "text", tuple(str(text) or None for text in texts), texts, np.full(len(texts), np.nan), {})


def _are_codes(integers: list[str]) -> bool:
    """Whether integers are padded with zeros to one length, as part numbers are."""
    lengths = set(map(len, integers))
    return len(lengths) == 1 and min(lengths) > 2 and min(integers).startswith("0")


def _typed_numeral(text: str) -> Numeral | None:
    number = parse_number(text)
    return None if number is None else Numeral(repr(number), repr(number))


def _marked_numeral(text: str) -> Numeral | None:
    """Read a cell whose source has said what it is: a stored number, or quoted text."""
    if isinstance(text, Formatted):
        return Numeral(text.number, text.number, canonical_unit(text.unit))
    return Numeral(text, text) if type(text) is Stored else None
