"""Under noise, the end of every solve: tell the best few apart, then measure the winner on fresh seeds."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from sopt.backends.seam import Batch
from sopt.compiler.arrays import Design
from sopt.runtime.answer import RISKS, Test, tests_of
from sopt.runtime.assessment import Standing
from sopt.runtime.ledger import Ledger, Trials
from sopt.runtime.runs import Purpose
from sopt.runtime.standings import Standings, standings_of

_FEWEST = 3  # replications that make an interval of any use
_WORTH_TRYING = 0.4  # the chance of being confirmed that a first candidate needs
_SAFE = 0.8  # and the last one


class Confirmation:
    """Counts in replications: one run of each stochastic simulator."""

    def __init__(self, ledger: Ledger, runs_left: Callable[[], int]) -> None:
        self._ledger, self._evidence, self._runs_left = ledger, ledger.evidence, runs_left
        self._cost = sum(box.simulator.stochastic for box in self._evidence.problem.boxes)

    def _left(self) -> int:
        return self._runs_left() // self._cost

    def select(self, search: Callable[[int], Trials] | None) -> Trials:
        """Spends what confirming will not need: on rivals while the choice is in doubt, else on more `search`."""
        ledger = self._ledger
        while not ledger.held:
            yield from ledger.dispatch(Batch([]), "select")
            standings, left = standings_of(self._evidence), self._left()
            leader = standings.leader(min(left, self._most()), RISKS[0], _WORTH_TRYING)
            spare = left - (self._planned(leader, RISKS[0]) + self._fallback(standings, leader) if leader else _FEWEST)
            if spare <= 0:
                return
            before, portion = ledger.spent, min(spare, max(2, self._evidence.workers, math.ceil(spare / 3)))
            rivals = standings.rivals(leader) if leader else []
            promising = leader is not None and leader.chance > 0.05
            if leader and promising and (equals := standings.untried_equals(leader)):
                yield from ledger.dispatch(Batch(equals[:portion]), "select")
            elif leader and promising and (rivals or leader.chance < 0.95):
                yield from self._replicate(standings, [leader, *rivals], portion)
            elif search:
                yield from search(portion * self._cost)
                search = search if ledger.spent + len(ledger.flying) > before else None
                continue
            if ledger.spent + len(ledger.flying) == before:
                return

    def _replicate(self, standings: Standings, shortlist: list[Standing], replications: int) -> Trials:
        if self._evidence.problem.objective.explicit:
            # Each is set against the limits, not against the others, so the least certain goes first, on its own seeds.
            doubt = {
                standing.design: standing.safety_error**2 * (0.25 - (standing.chance - 0.5) ** 2 + 0.02)
                for standing in shortlist
            }
            designs = []
            for _ in range(replications):
                designs.append(max(doubt, key=lambda design: doubt[design]))
                doubt[designs[-1]] *= 0.7 ** (3 / max(3, replications))
            yield from self._ledger.dispatch(Batch(designs), "select")
            return
        shared = {standing.design: standings.shared_seeds(standing.design) for standing in shortlist}
        for _ in range(replications):
            shared[min(shared, key=lambda design: shared[design])] += 1
        for design, count in shared.items():
            if count:
                yield from self._ledger.dispatch(Batch([design], common=count, wait=False), "select")

    def confirm(self, use_all: bool) -> Trials:
        """Tests candidates, best first, until one is shown feasible. It picks up where recorded tests left off."""
        ledger = self._ledger
        yield from ledger.dispatch(Batch([]), "confirm")
        standings, recorded = standings_of(self._evidence), tests_of(ledger)
        for place, risk in enumerate(RISKS):
            tests = tests_of(ledger)
            begun = tests[place] if place < len(tests) else None
            if begun is None or (place == len(recorded) - 1 and begun.runs[-1].purpose == "confirm"):
                available = self._left() + (len(begun.runs) // self._cost if begun else 0)
                tested = [test.design for test in tests[:place]]
                power = _WORTH_TRYING if available > 4 * _FEWEST or not place else _SAFE
                candidate = standings.leader(min(available, self._most()), risk, power, tested)
                if begun:
                    candidate = next((s for s in standings.all if s.design == begun.design), None)
                if candidate is None or available < 2 or (place and not begun and candidate.chance < 0.05):
                    break
                spare = max(available - self._fallback(standings, candidate), min(available, _FEWEST))
                yield from self._test(
                    candidate.design,
                    place,
                    spare if use_all and not place else min(spare, self._planned(candidate, risk)),
                )
            tests = tests_of(ledger)
            if place < len(tests) and tests[place].passed(ledger):
                break
        if use_all and (tests := tests_of(ledger)):
            yield from self._run(tests[-1].design, self._runs_left(), "refine")

    def _test(self, design: Design, place: int, replications: int) -> Trials:
        """The number of replications is set beforehand. Giving up early can only make the test more cautious."""
        while True:
            tests = tests_of(self._ledger)
            done = len(tests[place].runs) // self._cost if place < len(tests) else 0
            if done >= replications or (done and self._is_hopeless(tests[place], done, replications)):
                return
            before = self._ledger.spent
            yield from self._run(
                design, min(replications - done, max(_FEWEST, self._evidence.workers, done // 3)), "confirm"
            )
            if self._ledger.spent == before:
                return

    def _is_hopeless(self, test: Test, done: int, planned: int) -> bool:
        measured = test.measured(self._ledger)
        if measured is None:
            return True
        # Even if the true margin were well above its estimate, the planned runs would not show it.
        needed = 1.9 * math.sqrt(done / planned)
        return done > _FEWEST and any(m.mean < (needed - 1.5) * m.stderr for m in measured.formulas[1:])

    def _run(self, design: Design, replications: int, purpose: Purpose) -> Trials:
        return self._ledger.dispatch(Batch([design] * replications), purpose)

    def _budget(self) -> int:
        return self._ledger.spent // self._cost + self._left()

    def _most(self) -> int:
        return max(_FEWEST, min(int(0.33 * self._budget()), 60 + self._budget() // 20))

    def _planned(self, candidate: Standing, risk: float) -> int:
        """Enough for a useful interval, and to confirm the limits all but surely if the budget allows."""
        fewest = min(self._most(), max(_FEWEST + 1, min(30, self._budget() // 10)))
        counts = np.arange(fewest, self._most() + 1.0)
        enough = counts[candidate.power(counts, risk) >= 0.99]
        return int(enough[0]) if len(enough) else self._most()

    def _fallback(self, standings: Standings, candidate: Standing) -> int:
        """Replications to keep for a safer design, in case this one fails."""
        if candidate.power(self._most(), RISKS[0]) > 0.995:
            return 0
        for count in range(_FEWEST, 1 + max(_FEWEST, self._most() // 2)):
            safer = standings.leader(count, RISKS[1], _SAFE, [candidate.design])
            if safer and safer.power(count, RISKS[1]) >= _SAFE:
                return count
        return 0
