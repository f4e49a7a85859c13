"""Decides whether a column has decimal points or commas. Only a cell such as `1,200` or `1.200` leaves a doubt."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from statistics import median

from sopt.common.numerals import Mark, Numeral

MARKS: dict[Mark, str] = {".": "point", ",": "comma"}

_NOT_BETWEEN_THOUSANDS = {
    mark: re.compile(rf"[{mark}](?![0-9]{{3}}$)|^[-+]?(?:0?|[0-9]{{4,}})[{mark}]", re.MULTILINE) for mark in MARKS
}


def is_evident(mark: Mark, lines: str) -> bool:
    """Whether two of these bare numbers show that the only mark among them is a decimal mark."""
    return len(list(islice(_NOT_BETWEEN_THOUSANDS[mark].finditer(lines), 2))) == 2


def proofs_of(numerals: Iterable[Numeral | None]) -> Counter[Mark]:
    return Counter(mark for numeral in numerals if numeral and (mark := numeral.proves))


def decimal_mark(
    texts: Sequence[str], numerals: Sequence[Numeral | None], separator: str | None, ask_others: Callable[[], set[Mark]]
) -> Mark | None:
    """Decide by the column's own cells, else by the other columns, else by custom. Return `None` if none tells."""
    proofs = proofs_of(numerals)
    own = proofs.most_common(1)[0][0] if proofs["."] != proofs[","] else None
    doubtful = [
        text for text, each in zip(texts, numerals) if each and not each.proves and each.with_point != each.with_comma
    ]
    if own and (proofs[own] > 1 or not doubtful):
        return own
    if not doubtful and not proofs:
        return "."
    others = ask_others()
    if len(others) == 1:  # One cell against the whole file is a slip, and must not rescale its column.
        return others.pop()
    if own or not doubtful:
        return own or "."
    if separator == ";" or any("," in text for text in doubtful):
        return None
    # A point is a decimal point, unless the column reads just as well as 800, 1.200, 1.500.
    readings = [(each.with_point.lstrip("+-"), each) for each in numerals if each and each.with_point]
    wholes = [float(digits) for digits, each in readings if digits.isdigit()] or [0]
    unsure = [digits for digits, each in readings if each.with_point != each.with_comma]
    least, is_padded = min(map(float, unsure)), any(digits.endswith("0") for digits in unsure)
    # Whole numbers suggest thousands if they lie nearer to those, or if they lack the zeros that the others have.
    if median(wholes) > 1000**0.5 * least or max(wholes) >= 100 * least or (is_padded and max(wholes) >= 10):
        return None
    return None if (is_padded or max(wholes) >= 100) and (separator != "," or others) else "."


def misfit(numeral: Numeral, mark: Mark | None) -> str:
    """Explain why a cell cannot be read in a column with this decimal mark, or with an unknown one."""
    if mark:
        return f"does not fit the other numbers, which have a decimal {MARKS[mark]}; write them all the same way"
    if numeral.proves:
        return "is in a column that mixes decimal points and decimal commas; write them all the same way"
    whole, fraction = sorted((numeral.with_point or "", numeral.with_comma or ""), key=len)
    fraction = fraction.rstrip("0").removesuffix(".")
    unmistakable = fraction + "0" * bool(re.search(r"\.[0-9]{3}$", fraction))
    return (
        f"is ambiguous: it could be {whole} or {fraction}, and the rest of the table does not tell; "
        f"write {whole} or {unmistakable}, and likewise in the whole column"
    )
