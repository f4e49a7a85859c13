"""Trials for someone who makes the runs, and may want the next before the last is back."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Mapping, Sequence

from sopt.backends.seam import Batch, could_beat
from sopt.compiler.problem import Problem
from sopt.compiler.space import random_design
from sopt.runtime.engine import Engine
from sopt.runtime.ledger import Trials
from sopt.runtime.trial import Trial

_SPARE_DRAWS = 100  # designs in a row that turn out to need no run, before there is thought to be no other


class Dealer:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self._spares: Trials = iter(())

    def deal(self, count: int) -> list[Trial]:
        """Up to `count` trials: the method's, and random ones while it waits for results."""
        engine, evidence = self.engine, self.engine.evidence
        engine.ledger.with_user = set(engine.ledger.flying)
        evidence.workers = max(evidence.workers, count + len(engine.ledger.flying))
        trials: list[Trial] = []
        while len(trials) < count and (trial := self._rest_of_spare() or engine.next_trial() or self._new_spare()):
            trials.append(trial)
        return trials

    def keep(self, trials: Sequence[Trial] = ()) -> None:
        """Notes in the journal that these are out, and how the search stands."""
        engine, ledger = self.engine, self.engine.ledger
        if not ledger.journal.connection:
            return
        engine.is_over()
        ledger.journal.hand_out([ledger.request_of(trial.number) for trial in trials], spelt_out(engine.problem))
        ledger.journal.end(engine.record.id, engine.ending()._asdict())

    def _new_spare(self) -> Trial | None:
        engine, evidence, rng = self.engine, self.engine.evidence, self.engine.plan.rng
        rival = None if evidence.noisy else evidence.best
        for _ in range(0 if engine.status or engine.plan.converged else _SPARE_DRAWS):
            design = random_design(
                engine.space, rng, evidence.taken, keep=lambda designs: could_beat(engine.problem, designs, rival)
            )
            if design is None:
                break
            self._spares = engine.ledger.dispatch(Batch([design], wait=False), "search")
            if trial := self._rest_of_spare():
                return trial
        return None

    def _rest_of_spare(self) -> Trial | None:
        """A design has a trial for each simulator."""
        trial = None if self.engine.status else next(self._spares, None)
        if trial:
            self.engine.ledger.unawaited.add(trial.number)
        return trial


def spelt_out(problem: Problem) -> Mapping[str, str]:
    """The rows and tables that the inputs of any simulator have named by digest."""
    return ChainMap(*(box.inputs.spelt_out for box in problem.boxes))
