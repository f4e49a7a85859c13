"""Turns two racers' attempts into runs to the targets, their ratio, and what each part proposed and gained."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from statistics import geometric_mean, mean, median

import numpy as np

from benchmarks.harness.meter import Meter
from benchmarks.harness.records import Record
from benchmarks.harness.targets import PeerTarget
from benchmarks.problems import Benchmark

Pairs = Sequence[tuple[Record, Record]]  # ours and theirs, for each seed

_SLACKS = (0.01, 0.001)
_RESAMPLES = 2000


class Goal:
    """The problem's own target, or else to come within 1 % and within 0.1 % of the best rival's median result."""

    def __init__(self, benchmark: Benchmark, rivals: Iterable[Sequence[Record]]) -> None:
        self.rivals, self._benchmark = [each for each in rivals if each], benchmark
        slacks = _SLACKS if benchmark.target is None else ()
        self._targets = [PeerTarget(self.rivals, benchmark.budget, slack) for slack in slacks]

    def is_met(self, meter: Meter) -> bool:
        """Whether more runs could not change the attempt's score."""
        if not self._benchmark.names_budget or self._benchmark.noisy:
            return False
        return bool(self.rivals) and self._targets[-1].is_met(meter.trace) if self._targets else bool(meter.hit)

    def runs(self, record: Record) -> float:
        """Return the runs to the targets, as a geometric mean. A miss counts as twice the budget."""
        if not self._benchmark.names_budget:
            return record.runs
        if self._benchmark.noisy:  # There is no run at which a noisy problem is solved.
            return record.budget * (1 if record.optimal else 2)
        hits = [target.hit(record) for target in self._targets] or [record.hit]
        return geometric_mean(hit or 2 * record.budget for hit in hits)


def table(goals: Mapping[str, Goal], pairs: Mapping[str, Pairs], names: tuple[str, str]) -> str:
    """Return a row for each problem, and the ratio over all of them with its 95 % interval."""
    lines, logs = [f"{'problem':24}{names[0]:>28}{names[1]:>28}{'ratio':>8}{'ms a run':>14}"], []
    for problem, own in pairs.items():
        runs = np.array([[goals[problem].runs(record) for record in pair] for pair in own])
        logs.append(np.log(runs[:, 0] / runs[:, 1]))
        cells = "".join(f"{' '.join(f'{each:.0f}' for each in side[:7]):>28}" for side in runs.T)
        times = "".join(f"{_milliseconds(side):7.0f}" for side in zip(*own))
        errors = "".join({f"  {record.error}" for pair in own for record in pair if record.error})
        lines.append(f"{problem:24}{cells}{np.exp(logs[-1].mean()):8.2f}{times}{errors}")
    rng = np.random.default_rng(0)
    by_seeds = np.array([rng.choice(each, (_RESAMPLES, len(each))).mean(axis=1) for each in logs])
    resampled = by_seeds[rng.integers(len(logs), size=by_seeds.shape), np.arange(_RESAMPLES)].mean(axis=0)
    ratio = np.exp(mean(map(np.mean, logs)))
    low, high = np.exp(np.quantile(resampled, [0.025, 0.975]))
    times = [median(_milliseconds([pair[side] for pair in own]) for own in pairs.values()) for side in (0, 1)]
    return "\n".join(
        [
            *lines,
            f"\nRuns of {names[0]} over those of {names[1]}: {ratio:.2f} ({low:.2f} to {high:.2f})",
            f"Own CPU a run on the median problem: {times[0]:.0f} ms against {times[1]:.0f} ms",
        ]
    )


def parts(attempts: Sequence[Record]) -> str:
    """Return each part's share of the runs, and of the runs that were feasible and better than all before them."""
    proposed = Counter(origin for record in attempts for origin in record.origins)
    gained = Counter(record.origins[int(row[0]) - 1] for record in attempts if record.origins for row in record.trace)
    rows = [
        f"{part:24}{count:8}{count / proposed.total():8.0%}{gained[part]:8}{gained[part] / count:12.0%}"
        for part, count in proposed.most_common()
    ]
    return "\n".join([f"{'part':24}{'runs':>8}{'share':>8}{'gains':>8}{'of its runs':>12}", *rows]) if rows else ""


def _milliseconds(attempts: Sequence[Record]) -> float:
    return 1000 * sum(record.cpu for record in attempts) / max(1, sum(record.runs for record in attempts))
