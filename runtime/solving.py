"""A solve from start to end: the journal, the simulators, the loop and the answer."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from sopt.backends.registry import make_method
from sopt.compiler.fingerprint import fingerprint
from sopt.compiler.problem import Problem
from sopt.dsl.errors import Error, choices
from sopt.runtime.answer import Answer, answer_of
from sopt.runtime.engine import Ending, Engine
from sopt.runtime.execution import open_runner
from sopt.runtime.journal import open_journal
from sopt.runtime.loop import drive
from sopt.runtime.runs import Run
from sopt.runtime.settings import Settings
from sopt.runtime.sources import OnChange, Sources


class Watcher(Protocol):
    def update(self, engine: Engine, run: Run | None) -> None:
        """Called with each run once it is recorded, and with `None` while runs are in flight."""

    def warn(self, message: str) -> None: ...


@dataclass(frozen=True)
class Means:
    """Where a solve's runs are made and kept."""

    functions: Mapping[str, Callable[..., object]] = field(default_factory=dict)
    executor: Any = None
    scheduler: str | None = None
    journal: Path | None = None
    on_change: OnChange = "stop"


@dataclass(frozen=True)
class Solved:
    engine: Engine
    ending: Ending
    answer: Answer


def solve(problem: Problem, settings: Settings, means: Means, watcher: Watcher, interruptible: bool = False) -> Solved:
    """With `interruptible`, Ctrl-C ends in a result instead of passing through."""
    make_method(settings.method, settings.options)
    simulators = [box.simulator for box in problem.boxes]
    names = [simulator.name for simulator in simulators]
    for unknown in sorted(set(means.functions) - set(names)):
        raise Error(f"the model has no simulator '{unknown}'; {choices(str(unknown), names)}")
    with open_journal(means.journal if simulators else None) as journal:
        sources = Sources(journal, [simulator for simulator in simulators if simulator.name not in means.functions])
        sources.check(means.on_change, names)
        engine = Engine(problem, settings, journal, watcher.warn)
        try:
            if not engine.is_over():
                assert engine.space.start is not None
                with open_runner(
                    simulators,
                    examples={box.simulator.name: box.inputs.at(engine.space.start) for box in problem.boxes},
                    functions=means.functions,
                    workers=settings.workers,
                    executor=means.executor,
                    scheduler=means.scheduler,
                    run_folder=means.journal and _run_folder(means.journal),
                ) as runner:
                    drive(engine, runner, sources, lambda run: watcher.update(engine, run))
        except KeyboardInterrupt:
            if not interruptible:
                raise
            engine.status = "interrupted"
        ending = engine.ending()
        journal.end(engine.record.id, ending._asdict())
    return Solved(engine, ending, answer_of(engine.ledger))


def _run_folder(journal: Path) -> Path:
    """`line.runs` for `line.runs.db`."""
    return journal.absolute().with_name(f"{journal.stem.removesuffix('.runs')}.runs{'' if journal.suffix else '.d'}")


def recall(compile_with: Callable[[Mapping[str, Any]], Problem], path: Path, warn: Callable[[str], None]) -> Solved:
    """The journal's latest solve as it stands, without a run. `compile_with` compiles the model with parameters."""
    with open_journal(path, write=False) as journal:
        record = journal.latest()
        if record is None:
            raise Error(f"the journal {path} holds no run yet")
        kept = record.settings
        problem = compile_with(kept["params"])
        settings = Settings(kept["method"], kept["options"], kept["seed"], kept["budget"], kept["target"])
        engine = Engine(problem, settings, journal, warn, record)
    engine.is_over()
    if fingerprint(problem) != kept["model"]:
        warn("the model has changed since the last solve: its runs are judged by the model as it is now")
    elif record.ending:
        engine.status = record.ending["status"]
    return Solved(engine, engine.ending("interrupted" if settings.budget else "budget"), answer_of(engine.ledger))
