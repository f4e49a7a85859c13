"""The results file: one line of JSON for each attempt."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

from sopt import Error


@dataclass(frozen=True)
class Record:
    """One attempt: a solver on a problem, with a seed."""

    solver: str
    problem: str
    seed: int
    budget: int
    runs: int
    cpu: float  # the solver's own, in seconds
    hit: int | None = None  # without noise, the run that met the target
    optimal: bool = False  # under noise, the truth about the answer
    feasible: bool = False
    cut_off: float | None = None  # the CPU seconds at which it was stopped
    error: str | None = None

    @property
    def attempt(self) -> tuple[str, str, int]:
        return self.solver, self.problem, self.seed


def read(path: Path) -> list[Record]:
    """The latest record of each attempt."""
    latest = {}
    for number, line in enumerate(path.read_text().splitlines() if path.exists() else [], 1):
        try:
            record = Record(**json.loads(line))
        except (ValueError, TypeError):
            raise Error(f"line {number} of {path} is not a benchmark result") from None
        latest[record.attempt] = record
    return list(latest.values())


def append(path: Path, record: Record) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a") as file:
        file.write(_line(record))


def forget(path: Path, solvers: Iterable[str], problems: Iterable[str]) -> None:
    if path.exists():
        kept = [record for record in read(path) if record.solver not in solvers or record.problem not in problems]
        draft = path.with_name(f"{path.name}.new")
        draft.write_text("".join(map(_line, kept)))
        draft.replace(path)


def _line(record: Record) -> str:
    return json.dumps(asdict(record)) + "\n"
