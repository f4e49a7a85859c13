"""Tells when no design of a noise-free model is left that could be better."""

from __future__ import annotations

import numpy as np

from sopt.backends.seam import Outcome, could_beat, strictly_below
from sopt.compiler.arrays import Designs, Floats, Mask
from sopt.compiler.space import Space
from sopt.runtime.evidence import Evidence
from sopt.runtime.runs import Sample


class Proof:
    def __init__(self, evidence: Evidence) -> None:
        self._evidence, self._problem = evidence, evidence.problem
        self._contenders = self._list(evidence.space)
        self._cut: tuple[float, Space] | None = None

    def exhausted(self, thorough: bool = False) -> bool:
        """Whether every allowed design has been run or is ruled out. `thorough` may cost a solver's call."""
        best, space = self._evidence.best, self._evidence.space
        if best and best.feasible and self._problem.objective.explicit and not self._contenders:
            if self._cut is None or self._cut[0] != best.loss:
                self._cut = best.loss, space.better_than(self._problem.objective, best.loss)
                self._contenders = self._list(self._cut[1])
            if thorough and not self._contenders:
                return self._cut[1].proved_empty
        return self._contenders is not None and self._contenders.exhausted()

    def in_doubt(self) -> bool:
        """Whether a failed run could have changed the answer."""
        failed = [outcome.design for outcome in self._evidence.outcomes.values() if outcome.failed]
        return bool(failed) and bool(could_beat(self._problem, np.array(failed), self._evidence.best).any())

    def _list(self, space: Space) -> _Contenders | None:
        return None if space.listed is None else _Contenders(self._evidence, space.listed)


class _Contenders:
    """Listed designs, best first by an explicit objective, and how far they have been settled."""

    def __init__(self, evidence: Evidence, designs: Designs) -> None:
        problem = evidence.problem
        losses = problem.explicit_loss(designs) if problem.objective.explicit else np.full(len(designs), -np.inf)
        order = np.argsort(losses, kind="stable")
        self._evidence, self._designs, self._losses, self._next = evidence, designs[order], losses[order], 0
        varying = {index for index, size in enumerate(evidence.space.sizes) if size > 1}
        one_to_one = all(varying <= set(box.direct) for box in problem.boxes)
        exact = not any(node.is_wide for box in problem.boxes for node in box.inputs.nodes)
        self._sharing = _Sharing(evidence, self._designs) if exact and not one_to_one and len(designs) else None

    def exhausted(self) -> bool:
        covered = self._sharing.update() if self._sharing else None
        outcomes, best = self._evidence.outcomes, self._evidence.best
        while self._next < len(self._designs) and (
            (covered is not None and covered[self._next]) or tuple(self._designs[self._next].tolist()) in outcomes
        ):
            self._next += 1
        return self._next == len(self._designs) or self._loses(self._losses[self._next], best)

    @staticmethod
    def _loses(loss: float, best: Outcome | None) -> bool:
        return best is not None and best.feasible and bool(loss >= strictly_below(best.loss))


class _Sharing:
    """Where designs give a simulator the same inputs, a run settles many of them. The best of those gets an outcome."""

    def __init__(self, evidence: Evidence, designs: Designs) -> None:
        self._evidence, self._designs, self._read = evidence, designs, 0
        self._groups: list[tuple[dict[bytes, int], np.ndarray]] = []
        for box in evidence.problem.boxes:
            inputs, group = np.unique(box.inputs.tape(designs) + 0.0, axis=0, return_inverse=True)
            self._groups.append(({row.tobytes(): index for index, row in enumerate(inputs)}, group.ravel()))
        self._responses: Floats = np.full((len(designs), len(evidence.problem.responses)), np.nan)
        self._known = np.zeros((len(self._groups), len(designs)), bool)
        self._hopeless, self._covered = np.zeros((2, len(designs)), bool)
        self._failed: list[Sample] = []  # a retry may yet settle them

    def update(self) -> Mask:
        """Which designs the runs so far settle."""
        evidence, problem = self._evidence, self._evidence.problem
        changed = [sample for sample in self._failed if sample.good or sample.infeasible]
        self._failed = [sample for sample in self._failed if sample not in changed]
        changed += evidence.tried[self._read :]
        self._read = len(evidence.tried)
        touched = np.zeros(len(self._designs), bool)
        for sample in changed:
            box, (by_input, group) = problem.boxes[sample.box], self._groups[sample.box]
            if not sample.designs:
                continue
            rows = group == by_input.get((box.inputs.tape(np.array(sample.designs[:1])) + 0.0).tobytes(), -1)
            touched |= rows
            self._known[sample.box, rows] = True
            self._hopeless[rows] |= sample.infeasible
            if sample.usable:
                self._responses[np.ix_(rows, box.responses)] = sample.means
            elif not sample.infeasible:
                self._failed.append(sample)
        if changed:
            self._covered = self._known.all(axis=0) | self._hopeless
            self._adopt(np.flatnonzero(touched & self._covered & ~self._hopeless))
        return self._covered

    def _adopt(self, rows: np.ndarray) -> None:
        failed = np.isnan(self._responses[rows]).any(axis=1)
        chosen, rows = rows[failed][:1].tolist(), rows[~failed]  # the best that failed, to keep the doubt alive
        if len(rows):
            verdicts = self._evidence.problem.judge(self._designs[rows], self._responses[rows])
            chosen.append(rows[np.lexsort((verdicts.loss, verdicts.violation))[0]])
        for row in chosen:
            self._evidence.samples(tuple(self._designs[row].tolist()))
