"""The errors that sopt raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches


class Error(Exception):
    """Something that the user can mend. The message names the cause."""


class SimulatorError(Error):
    """The simulator cannot be started, or fails on every design."""


def suggest(name: str, known: Iterable[str]) -> str:
    """The question "did you mean ...?" for a misspelt name, or nothing where no known name is near."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = get_close_matches(name.casefold(), by_folded, n=1)
    return f"did you mean '{by_folded[nearest[0]]}'?" if nearest else ""


def choices(name: str, known: Iterable[str]) -> str:
    """A suggestion for a misspelt name, or else the first few of the names that would do."""
    names = list(known)
    listed = ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
    return suggest(name, names) or (f"choose from: {listed}" if names else "there are none")
