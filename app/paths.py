"""Paths that users give."""

import os
from pathlib import Path

from sopt.dsl.errors import Error

PathLike = str | os.PathLike[str]


def path_of(given: object, role: str) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise Error(f"{role} must be given by its path, not as {given!r}")
    return Path(given)
