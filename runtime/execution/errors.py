"""How a run fails, and how a failure is put into words."""

from __future__ import annotations

import re

from sopt.common.errors import SimulatorError
from sopt.runtime.observations.secrets import masked

OUTPUT_KEPT = 4000  # A failed run keeps this many characters from the end of its output.

# A program can report a fault only as text, so the operating systems' own wordings are matched.
_HOST_FAULTS = {
    "has too many open files": r"Too many open files|\[(?:Errno 2[34]|WinError 4)\]",
    "has no memory left": r"Cannot allocate memory|^[\w.]*MemoryError\b|\[(?:Errno 12|WinError (?:8|14|1455))\]",
    "has a full disk": r"No space left on device|Dis[kc] quota exceeded|not enough space on the disk|\[Errno 28\]",
    "cannot start another process": r"(?:fork|cannot start).*Resource temporarily unavailable|can't start new thread",
}


def cannot_start(simulator: str, reason: str) -> SimulatorError:
    return SimulatorError(f"simulator '{simulator}' cannot be started: {masked(reason)}")


def host_fault(message: str, output: str = "") -> str | None:
    """If a failure is the machine's fault, return what is wrong with the machine, such as "has a full disk".

    Only the last lines of the output count. The program has survived whatever it printed before them.
    """
    text = "\n".join([message, *output.splitlines()[-3:]])
    return next((fault for fault, pattern in _HOST_FAULTS.items() if re.search(pattern, text, re.MULTILINE)), None)


def summary(error: BaseException) -> str:
    """Return an exception's type and message on one line."""
    return one_line(f"{type(error).__name__}: {error}").removesuffix(":")


def end_of(output: str, kept: int = OUTPUT_KEPT) -> str:
    """Return the end of an output. A secret is masked first, since the cut could leave half of it."""
    return masked(output[-4 * kept :])[-kept:].replace("\0", "")


def one_line(text: str, longest: int = 300) -> str:
    line = " ".join(masked(text[: 40 * longest]).split())
    return line if len(line) <= longest else line[:longest] + "..."
