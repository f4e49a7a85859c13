"""Arguments that several subcommands share."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path

from sopt.compiler.problem import Problem
from sopt.dsl.errors import Error
from sopt.model import load_problem
from sopt.terminal.layout import printable


def pairs(given: Sequence[str] | None, flag: str) -> dict[str, str]:
    found = {}
    for pair in given or ():
        name, equals, value = pair.partition("=")
        if not equals or not name.strip():
            raise Error(f"{flag} takes NAME=VALUE, not '{pair}'")
        is_quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
        found[name.strip()] = value[1:-1] if is_quoted else value
    return found


def problem_of(model: Path, assignments: Sequence[str] | None) -> Problem:
    return load_problem(model, pairs(assignments, "--set"))


def journal_of(model: Path, given: Path | None) -> Path:
    return given or model.parent / f"{model.stem}.runs.db"


def check_writable(path: Path, *kept: Path | None) -> None:
    """Refuses, before any work, a file that cannot be written or that must not be."""
    if path.is_dir() or not path.parent.is_dir():
        raise Error(f"cannot write {path}: " + ("it is a folder" if path.is_dir() else "its folder does not exist"))
    if any(other and path.resolve() == other.resolve() for other in kept):
        raise Error(f"cannot write {path}: that would destroy the model or its journal")


def warn(message: str) -> None:
    print(printable(f"warning: {message}"), file=sys.stderr)
