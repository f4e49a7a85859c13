"""The results file: one line of JSON for each attempt."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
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
    target: float | None = None  # as the problem states it
    trace: Sequence[Sequence[float]] = ()  # without noise, the number and the losses of each feasible improvement
    failed: int = 0  # runs
    origins: Sequence[str] = ()  # the part of sopt that proposed each run
    truth: float | None = None  # under noise, the true objective of the answer
    optimal: bool = False  # under noise, whether the answer truly meets the target
    feasible: bool = False  # under noise, whether the answer is truly feasible
    chance: float | None = None  # of a better design, as sopt stated it
    beaten: bool = False  # whether the best known design is better than that answer by more than the tolerance
    cut_off: float | None = None  # the CPU seconds at which it was stopped
    error: str | None = None
    unsuited: str | None = None  # why the solver does not take this problem

    @property
    def attempt(self) -> tuple[str, str, int]:
        return self.solver, self.problem, self.seed

    def until(self, runs: int) -> list[Sequence[float]]:
        """Return the trace of the first so many runs."""
        return [row for row in self.trace if row[0] <= runs]


def read(path: Path) -> list[Record]:
    """Return the latest record of each attempt."""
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
    given = {each.name: value for each in fields(record) if (value := getattr(record, each.name)) != each.default}
    return json.dumps(given, separators=(",", ":")) + "\n"
