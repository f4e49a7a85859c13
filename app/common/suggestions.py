"""Finds what a misspelt name may stand for, for the hint in an error."""

from bisect import bisect
from collections.abc import Iterable

_MAX_COMPARED = 500
_LONGEST_COMPARED = 80
_LIKENESS = 0.6


def nearest_name(name: str, known: Iterable[str], likeness: float = _LIKENESS) -> str | None:
    """Return the known name that a misspelt one probably stands for."""
    from difflib import get_close_matches

    folded = name.casefold()[:_LONGEST_COMPARED]
    by_folded = {candidate.casefold()[:_LONGEST_COMPARED]: candidate for candidate in known}
    candidates = list(by_folded)
    if len(candidates) > _MAX_COMPARED:  # too many to compare: take those that come next to it in a dictionary
        candidates.sort()
        first = max(0, bisect(candidates, folded) - _MAX_COMPARED // 2)
        candidates = candidates[first : first + _MAX_COMPARED]
    nearest = get_close_matches(folded, candidates, n=1, cutoff=likeness)
    return by_folded[nearest[0]] if nearest else None


def suggest(name: str, known: Iterable[str], likeness: float = _LIKENESS) -> str:
    """Return "did you mean ...?" for a misspelt name, or "" if no known name is near."""
    nearest = nearest_name(name, known, likeness)
    return "" if nearest is None else f"did you mean '{nearest}'?"


def choices(name: str, known: Iterable[str]) -> str:
    """Return a suggestion for a misspelt name, or else a list of the first few known names."""
    names = list(known)
    listed = ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
    return suggest(name, names) or (f"choose from: {listed}" if names else "there are none")
