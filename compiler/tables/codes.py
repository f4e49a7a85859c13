"""Notices spellings that matter: codes that were read as numbers, and labels that just miss the model's."""

import re
from collections.abc import Collection, Container, Iterator, Mapping

from sopt.compiler.tables.errors import place, quote
from sopt.compiler.tables.grid import Stored
from sopt.compiler.tables.names import fold, written
from sopt.compiler.tables.table import Column, Table

# These match a leading zero, and an exponent as a part number has it: a capital, with no sign and no decimals.
_CODE = re.compile(r"""^(?:'|=")?(?:[-+]?0[0-9].*|[0-9]+E[0-9]+"?)$""", re.MULTILINE)
_LONG_INTEGER = re.compile(r"^[0-9]{16,}$", re.MULTILINE)
_ENDS_IN_ZERO = re.compile(r"^[0-9]+\.[0-9]*[1-9]0+$", re.MULTILINE)
_LONGEST_SYMBOL = 3  # letters. In a symbol such as `Co` or `mPa`, case has a meaning.


def lost_spelling(table: Table, column: Column, rows: Container[int], *, is_passed: bool) -> tuple[str, bool] | None:
    """Tell of a number in these rows that no longer shows what was typed, and whether that could change a result.

    A formula shows that numbers are meant, unless two codes become one. A simulator may have wanted the code.
    """
    if column.kind not in ("int", "float") or column is table.key:
        return None
    typed = {text: at for at, text in enumerate(column.texts) if not isinstance(text, Stored) and at in rows}
    found = []
    for text, twin, is_lost in _suspects(column, typed, is_passed):
        if (at := typed.get(text)) is not None and at not in column.faults:
            found.append((not is_lost, at, f", and so is {quote(twin)}" if twin else ""))
    if not found:
        return None
    is_harmless, at, clash = min(found)
    problem = f"{quote(column.texts[at])} is read as the number {column.cells[at]}{clash}"
    advice = (
        f"if the column holds codes, add `text {written(column.name)}` to the table; if not, write the number plainly"
    )
    return f"{place(table.origin, table.lines[at], column.name)}: {problem}; {advice}", not is_harmless


def _suspects(column: Column, typed: Mapping[str, int], is_passed: bool) -> Iterator[tuple[str, str, bool]]:
    """Yield each odd spelling, any other that gives the same number, and whether it is likelier a code."""
    lines = "\n".join(typed)
    codes = _CODE.findall(lines)
    spellings = {column.cells[at]: text for text, at in sorted(typed.items(), reverse=True)} if codes else {}
    spellings |= {column.cells[typed[text]]: text for text in typed.keys() - codes} if codes else {}
    for text in codes:
        twin = spellings[column.cells[typed[text]]] if text in typed else text
        is_padded = text.startswith("0") and text.isdigit()
        is_code = (is_padded and twin != text) or (is_passed and (bool(column.faults) or (is_padded and len(text) > 2)))
        yield text, "" if twin == text else twin, is_code
    if column.kind == "float":
        yield from ((text, "", False) for text in _LONG_INTEGER.findall(lines) if int(text) != float(text))
        for text in _ENDS_IN_ZERO.findall(lines):
            if (shorter := text.rstrip("0")) in typed:  # Versions and clauses count on from 1.9 to 1.10.
                yield text, shorter, text.endswith(".10") and f"{text[:-2]}9" in typed


def near_misses(table: Table, column: Column, texts: Collection[str]) -> Iterator[str]:
    """Tell of each label that fails a comparison with these texts only by its case, its spaces or a full stop."""
    meant = {_plain(text): text for text in sorted(texts) if len(text) > _LONGEST_SYMBOL}
    for label, line in zip(column.cells, table.lines) if column is not table.key else ():
        if isinstance(label, str) and label not in texts and (text := meant.get(_plain(label))):
            yield (
                f"{place(table.origin, line, column.name)}: {quote(label)} does not equal the model's {quote(text)}; "
                "spell them alike, or name both in the model"
            )


def _plain(label: str) -> str:
    return fold(label).rstrip(".")
