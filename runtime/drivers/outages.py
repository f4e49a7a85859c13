"""Tells a simulator or a machine that is out of order from designs that fail."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

from sopt.common.errors import SimulatorError
from sopt.compiler.simulator import declared_name
from sopt.runtime.execution.errors import host_fault
from sopt.runtime.observations.runs import Run
from sopt.runtime.observations.trial import Reading, Trial
from sopt.runtime.scheduling.scheduler import Scheduler

_FAILURES_AT_START = 10  # A simulator that has never worked is given up after this many.
_FAILURES_BEFORE_CHECK = 5
_GO_ON = "Run the same command again when that is mended, and the solve goes on."


@dataclass
class _Streak:
    """One simulator's failures in a row: in all its scenarios, and in each, since one can break alone."""

    failed: list[Run] = field(default_factory=list)
    by_scenario: dict[str, list[Run]] = field(default_factory=lambda: defaultdict(list))
    limit: int = _FAILURES_BEFORE_CHECK  # It doubles with each check that passes, since a check costs a whole run.
    check: Trial | None = None
    failed_checks: int = 0
    checked: int = 0  # The pending check was started after the failure at this position of `Scheduler.runs`.

    def clear(self, scenario: str, is_left: Callable[[Run], bool]) -> None:
        """Drop the failures that a good run in this scenario has shown to be the designs' own."""
        self.failed = list(filter(is_left, self.failed))
        self.by_scenario[scenario] = list(filter(is_left, self.by_scenario[scenario]))


class OutageMonitor:
    """Watches the failures of a solve. Once `error` is set, no new run should start.

    After several failures in a row, it repeats a run that worked. If that fails too, the fault is not the designs',
    so their runs become void: they are not charged, and a later solve may make them again.
    """

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._streaks: dict[str, _Streak] = defaultdict(_Streak)
        self._failures: dict[str, list[Run]] = defaultdict(list)  # Each scenario has its own.
        self._has_worked = {run.simulator for run in scheduler.runs if self._can_be_repeated(run)}
        self._down: set[str] = set()
        self.error: SimulatorError | None = None

    @property
    def pending_checks(self) -> int:
        return sum(streak.check is not None for streak in self._streaks.values())

    def next_check(self, is_last_chance: bool = False) -> Trial | None:
        """Return a trial that checks on a simulator, if one is due. It is neither charged nor recorded."""
        for name, streak in self._streaks.items():
            own = [failed for scenario, failed in streak.by_scenario.items() if scenario in self._has_worked]
            longest = max([*own, streak.failed], key=len)
            is_due = len(longest) >= (_FAILURES_BEFORE_CHECK if is_last_chance else streak.limit)
            if (is_due or streak.failed_checks) and not streak.check and (good := self._run_that_worked(name, longest)):
                streak.check, streak.checked = self._scheduler.trial_like(good), len(self._scheduler.runs)
                return streak.check
        return None

    def intercept(self, trial: Trial, reading: Reading) -> bool:
        """Deal with a reading that must not count for its design, and return whether this was one."""
        name = declared_name(trial.simulator)
        streak = self._streaks[name]
        if trial is streak.check:
            self._end_check(trial.simulator, streak, reading)
            return True
        if reading.outcome != "failed":
            return False
        if fault := host_fault(reading.message, reading.output):
            self._stop(
                f"the machine that runs '{trial.simulator}' {fault}. The run is not charged. Its message",
                reading,
                "Free what is missing, or use fewer workers. If it is the design that needs too much, rule it out "
                f"with a constraint. {_GO_ON}",
            )
        elif name not in self._down:
            return False
        self._scheduler.discard(trial.number, reading)
        return True

    def note(self, run: Run) -> None:
        """Take note of a run that has been recorded.

        An infeasible design does not end a streak, since a simulator may reject it before it needs its licence.
        """
        streak = self._streaks[declared_name(run.simulator)]
        if run.reading.outcome == "failed":
            streak.failed.append(run)
            streak.by_scenario[run.simulator].append(run)
            self._failures[run.simulator].append(run)
            return
        self._has_worked.add(run.simulator)
        if run.reading.outcome == "ok":
            # A long run may end well during an outage. It clears only the runs that started before it did.
            streak.clear(run.simulator, lambda failed: failed.number > run.number)

    def check_start(self) -> None:
        """Stop the solve if a simulator has never worked, and its first runs have all failed."""
        for name, failed in self._failures.items():
            if len(failed) < _FAILURES_AT_START or name in self._has_worked or self.error:
                continue
            # Failures end sooner than good runs do, so the first ten are those that started first.
            tenth = sorted(run.number for run in failed)[_FAILURES_AT_START - 1]
            if all(number > tenth for number in self._scheduler.pending):
                what = f"the first {_FAILURES_AT_START} runs of '{name}' all failed, and are not charged. The last"
                self._stop(what, failed[-1].reading)
                self._void(declared_name(name), failed)

    def _end_check(self, scenario: str, streak: _Streak, reading: Reading) -> None:
        name, streak.check = declared_name(scenario), None
        specs = (each.spec for each in self._scheduler.store.problem.simulators)
        retries = next(spec.retries for spec in specs if declared_name(spec.name) == name)
        if reading.outcome != "failed":
            later = self._scheduler.runs[streak.checked :]
            streak.clear(scenario, later.__contains__)
            streak.limit, streak.failed_checks = 2 * streak.limit, 0
        elif streak.failed_checks < retries:
            streak.failed_checks += 1
        else:
            failed = list(dict.fromkeys([*streak.by_scenario[scenario], *streak.failed]))
            broken = scenario if all(run.simulator == scenario for run in failed) else name
            what = (
                f"the simulator '{broken}' has stopped working: {len(failed)} runs in a row failed, and so did a "
                "design that had worked before. These runs are not charged. The last"
            )
            self._stop(what, reading, _GO_ON)
            self._void(name, failed)

    def _run_that_worked(self, name: str, failed: list[Run]) -> Run | None:
        """Return the best run to repeat: a good one, in the scenario that failed most, recent and quick."""
        scheduler, failures = self._scheduler, Counter(run.simulator for run in failed)
        ranked = (
            (
                run.reading.outcome != "ok",
                -failures[run.simulator],
                position < scheduler.loaded,
                run.reading.seconds,
                position,
            )
            for position, run in enumerate(scheduler.runs)
            if declared_name(run.simulator) == name and self._can_be_repeated(run)
        )
        best = min(ranked, default=None)
        return scheduler.runs[best[-1]] if best else None

    @staticmethod
    def _can_be_repeated(run: Run) -> bool:
        """A run by hand has no duration. It does not show that the simulator has ever worked."""
        return run.reading.outcome != "failed" and run.reading.seconds > 0

    def _void(self, name: str, failed: list[Run]) -> None:
        self._scheduler.journal.void(run.number for run in failed)
        self._down.add(name)

    def _stop(self, what: str, last: Reading, advice: str = "") -> None:
        lines = [f"{what}: {last.message}", last.output.rstrip(), last.folder and f"Its files are in {last.folder}"]
        self.error = self.error or SimulatorError("\n".join(filter(None, [*lines, advice])))
