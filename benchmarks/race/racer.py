"""One side of a race: the product as it is in the working tree or in a commit, and the attempts that it has made."""

import hashlib
import io
import os
import shutil
import sqlite3
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import replace
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from benchmarks.harness import records
from benchmarks.harness.attempts import judged
from benchmarks.harness.meter import Meter
from benchmarks.harness.records import Record
from benchmarks.harness.solvers import Answer
from benchmarks.problems import Benchmark
from sopt import Error

ROOT = Path(__file__).resolve().parents[2]
CACHE = ROOT / "build" / "race"

_PACKAGES = {"app": "", **{name: name for name in ("dsl", "compiler", "backends", "runtime", "examples")}}
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def snapshot(commit: str | None) -> Path:
    """Return a folder that holds the package as a commit has it, or as the working tree has it now."""
    with tempfile.TemporaryDirectory() as scratch:
        if commit:
            name, source = _git("rev-parse", "--short=10", f"{commit}^{{commit}}").decode().strip(), Path(scratch)
            with tarfile.open(fileobj=io.BytesIO(_git("archive", name, *_PACKAGES))) as archive:
                archive.extractall(source, filter="data")
        else:
            files = sorted(file for folder in _PACKAGES for file in (ROOT / folder).rglob("*.py"))
            name, source = "tree-" + _digest(b"".join(map(Path.read_bytes, files))), ROOT
        if not (CACHE / name).exists():
            for folder, place in _PACKAGES.items():
                shutil.copytree(source / folder, CACHE / name / "sopt" / place, dirs_exist_ok=True)
    return CACHE / name


class Racer:
    """Makes attempts in a process of its own. They are kept, so no attempt of the same code is made twice."""

    def __init__(self, folder: Path, tuning: Mapping[str, Any]) -> None:
        self._folder, self._tuning = folder, dict(tuning)
        variant = _digest(repr(sorted(tuning.items())).encode()) if tuning else "default"
        self._results, self._pipe = folder / f"{variant}.jsonl", None

    def records(self) -> dict[tuple[str, int], Record]:
        return {(record.problem, record.seed): record for record in records.read(self._results)}

    def attempt(self, problem: str, benchmark: Benchmark, seed: int, is_done: Callable[[Meter], bool]) -> None:
        """Solve the problem until `is_done`, and keep the record."""
        pipe, meter = self._pipe or self._start(), Meter(benchmark, seed)
        with tempfile.TemporaryDirectory() as scratch:
            journal, budget = Path(scratch, "runs.db"), {"budget": benchmark.budget} if benchmark.names_budget else {}
            settings = {"seed": seed, "journal": journal} | budget
            model = benchmark.text, benchmark.folder or scratch, dict(benchmark.params), dict(benchmark.tables)
            pipe.send((model, benchmark.problem.simulators[0].spec.name, settings))
            own_cpu = 0.0
            while (message := pipe.recv())[0] == "run" and not is_done(meter):
                _, own_cpu, (inputs, run_seed) = message
                pipe.send((True, meter.run(benchmark.design_of(inputs), run_seed)))
            kind, _, content = message
            if kind == "run":
                pipe.send((False, None))
            record = Record("auto", problem, seed, benchmark.budget, meter.runs, round(own_cpu, 3), meter.hit)
            record = replace(record, target=benchmark.target, trace=tuple(meter.trace), origins=_origins(journal))
        if kind == "answer" and content[0]:
            outlook = None if benchmark.names_budget else content[1]
            record = judged(record, benchmark, Answer(benchmark.design_of(content[0]), outlook))
        records.append(self._results, replace(record, error=content) if kind == "error" else record)

    def _start(self) -> Connection:
        self._pipe, theirs = Pipe()
        words = [sys.executable, "-P", str(Path(__file__).with_name("solver.py")), str(theirs.fileno())]
        environment = os.environ | _ONE_THREAD | {"PYTHONPATH": str(self._folder)}
        self._process = subprocess.Popen(words, env=environment, pass_fds=[theirs.fileno()])
        theirs.close()
        self._pipe.send(self._tuning)
        return self._pipe

    def close(self) -> None:
        if self._pipe:
            self._process.kill()
            self._process.wait()


def _origins(journal: Path) -> list[str]:
    """Return the part that proposed each run. Older commits do not record it."""
    with closing(sqlite3.connect(journal)) as connection:
        if connection.execute("PRAGMA user_version").fetchone()[0] < 3:
            return []
        rows = connection.execute("SELECT part FROM runs LEFT JOIN proposers USING (number) ORDER BY position")
        return [part or "the runtime" for (part,) in rows]


def _git(*words: str) -> bytes:
    done = subprocess.run(["git", *words], cwd=ROOT, capture_output=True)
    if done.returncode:
        raise Error(f"git says: {done.stderr.decode().strip().splitlines()[0]}")
    return done.stdout


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:10]
