"""Hands out trials and books their results, in the journal first and then in the evidence."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator

from sopt.backends.seam import Batch
from sopt.compiler.arrays import Design
from sopt.runtime.evidence import Evidence
from sopt.runtime.journal import Journal
from sopt.runtime.orders import Order, Translator
from sopt.runtime.runs import HELD_OUT, Purpose, Request, Run
from sopt.runtime.trial import Reading, Trial

Trials = Iterator[Trial | None]  # `None`: nothing can start until a run in flight ends


class Ledger:
    def __init__(self, evidence: Evidence, journal: Journal, solve: int) -> None:
        self.evidence, self.journal, self.solve, self._problem = evidence, journal, solve, evidence.problem
        self.runs: list[Run] = []  # those at a design of this model, by whichever solve
        self.spent = self.loaded = 0
        self.held: list[tuple[Order, Run]] = []  # confirming runs, kept from the evidence that ranks the designs
        self.avoided: set[Design] = set()  # those that a broken simulator last failed on
        self.flying: dict[int, Order] = {}
        self.with_user: set[int] = set()  # those in flight that an earlier `ask` handed out
        self.unawaited: set[int] = set()  # those in flight that the method did not ask for, and need not wait for
        self.urgent: deque[Order] = deque()  # retries, and the missing runs of a design that was begun
        self._translator = Translator(evidence)
        self._orders: dict[int, Order] = {}
        self._last_number = journal.last_number()

    def load(self, retry_failed: bool, by_hand: bool) -> None:
        """Takes in the journal's runs. They are evidence wherever the model still has their inputs."""
        void: dict[str, set[Design]] = {}
        for run in self.journal.runs():
            self.evidence.seeds.seen.add(run.seed)
            if run.state == "aside" or not (order := self._translator.order_of(run)):
                continue
            if run.state == "void":
                void.setdefault(run.simulator, set()).add(order.design)
            else:
                void.pop(run.simulator, None)
                self._book(order, run, believed=not (retry_failed and run.reading.outcome == "failed"))
        self.loaded, self.avoided = len(self.runs), set[Design]().union(*void.values())
        for request in self.journal.out() if by_hand else ():
            if (order := self._translator.order_of(request)) and order.design:
                self.unawaited.add(self.issue(order, request.number).number)
        self.urgent += [order for order in self._unfinished() if self.evidence.space.allows(order.design)]

    def _unfinished(self) -> list[Order]:
        """Failed runs that have a try left; then the simulators that a design of ours has not been to yet."""
        orders = [order for order in self._orders.values() if order.purpose not in HELD_OUT and not order.sample.good]
        if len(self._problem.boxes) > 1:
            ours = [self._orders[run.number] for run in self.runs if run.solve == self.solve and not run.origin]
            for design in dict.fromkeys(order.design for order in [*ours, *self.flying.values()]):
                orders += (order for order in self._wanted(design, 0, "search") if self._is_untried(order))
        return [order for order in orders if self._is_needed(order)]

    def order_of(self, run: Run) -> Order | None:
        return self._orders.get(run.number)

    def request_of(self, number: int) -> Request:
        """Of a trial in flight."""
        return self._translator.request_of(number, self.flying[number])

    def dispatch(self, batch: Batch, purpose: Purpose) -> Trials:
        """The trials that the batch still needs, one at a time."""
        # A design that is with the user is not proposed again, unless to complete a set of replications.
        out = {self.flying[number].sample for number in self.with_user if not batch.common}
        must_pause = False
        for design in batch.designs:
            for order in self._wanted(design, batch.common, purpose):
                if order.sample in out:
                    must_pause |= order.seed is not None
                elif self._is_needed(order):
                    yield self.issue(order)
        if must_pause:
            yield None
        while batch.wait and (self.urgent or self._awaits(batch.designs)):
            yield None

    def next_urgent(self) -> Trial | None:
        while self.urgent:
            if self._is_needed(order := self.urgent.popleft()):
                return self.issue(order)
        return None

    def _wanted(self, design: Design, common: int, purpose: Purpose) -> Iterator[Order]:
        for box, sample in zip(self._problem.boxes, self.evidence.samples(design)):
            if not box.simulator.stochastic:
                yield Order(design, sample, None, purpose)
            elif not common:
                yield Order(design, sample, self.evidence.seeds.fresh(), purpose)
            else:
                done = {run.seed for run in sample.good}
                seeds = self.evidence.seeds.common(box.simulator.name, common)
                yield from (Order(design, sample, seed, purpose) for seed in seeds if seed not in done)

    def _awaits(self, designs: Iterable[Design]) -> bool:
        if not designs or not self.unawaited:
            return bool(self.flying)
        samples = {sample for design in designs for sample in self.evidence.samples(design)}
        return any(number not in self.unawaited or order.sample in samples for number, order in self.flying.items())

    def _is_untried(self, order: Order) -> bool:
        return not order.sample.runs and all(other.sample is not order.sample for other in self.flying.values())

    def _is_needed(self, order: Order) -> bool:
        """Not if the design is given up, or this very run has been made, has no try left or is in flight."""
        for box, sample in zip(self._problem.boxes, self.evidence.samples(order.design)):
            patience = (1 + box.simulator.retries) * (2 if box.simulator.stochastic else 1)
            if sample.infeasible or (not sample.good and len(sample.runs) >= patience):
                return False
        if order.seed is not None and order.seed not in self.evidence.seeds.seen:
            return True
        tries = [run.reading.outcome for run in order.sample.runs if run.seed == order.seed]
        if "ok" in tries or len(tries) > self._problem.boxes[order.sample.box].simulator.retries:
            return False
        return not any(other.sample is order.sample and other.seed == order.seed for other in self.flying.values())

    def issue(self, order: Order, number: int | None = None) -> Trial:
        if number is None:
            number = self._last_number = self._last_number + 1
        self.flying[number] = order
        self.evidence.in_flight[order.design] += 1
        self.evidence.seeds.seen.add(order.seed)
        box, values = self._problem.boxes[order.sample.box], self._problem.values_of(order.design)
        return Trial(number, values, box.simulator.name, box.inputs.at(order.design), order.seed)

    def record(self, number: int, reading: Reading) -> Run:
        order, in_flight = self.flying[number], self.evidence.in_flight
        run = self.request_of(number).ended(reading, self.solve, order.purpose)
        self.journal.add([run], self._problem.boxes[order.sample.box].inputs.spelt_out)
        del self.flying[number]
        self.with_user.discard(number)
        self.unawaited.discard(number)
        in_flight[order.design] -= 1
        if not in_flight[order.design]:
            del in_flight[order.design]
        self._book(order, run)
        if reading.outcome == "failed" and order.purpose not in HELD_OUT and self._is_needed(order):
            self.urgent.append(order)
        return run

    def _book(self, order: Order, run: Run, believed: bool = True) -> None:
        ours = run.solve == self.solve and bool(order.design)
        if order.design:
            self.runs.append(run)
            self._orders[run.number] = order
            self.spent += ours
        if not believed:
            return
        if ours and run.purpose in HELD_OUT:
            self.held.append((order, run))
            return
        if ours:
            self.release()
        self.evidence.add(order.sample, run)

    def release(self) -> None:
        """The search goes on, so the confirming runs become evidence like any other, and confirm nothing."""
        for order, run in self.held:
            self.evidence.add(order.sample, run)
        self.held.clear()
