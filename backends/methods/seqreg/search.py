"""The cycles of seqreg: run an experiment in a subregion, fit, solve the subproblem, and test its solution."""

from __future__ import annotations

from collections import Counter
from collections.abc import Generator, Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np

from sopt.backends.data.front import Front
from sopt.backends.interface import Batch, Proposal, Step, View
from sopt.backends.methods.seqreg.acceptance import AcceptanceTests, Evaluation, Verdict
from sopt.backends.methods.seqreg.basis import Basis, Curvature
from sopt.backends.methods.seqreg.experiment import TermMatrices, d_optimal
from sopt.backends.methods.seqreg.move_limits import MoveLimits
from sopt.backends.methods.seqreg.regression import Regression, regress
from sopt.backends.methods.seqreg.subproblem import Fit, Subproblem
from sopt.backends.methods.seqreg.subregion import Subregion
from sopt.backends.methods.shared.resolution import TakenDesigns
from sopt.compiler.arrays import Design, as_tuples

_MIN_R_SQUARED = 0.9  # R²


class CyclePlan(NamedTuple):
    """What each cycle may spend, and the confidence of its intervals."""

    points: int | None  # as the user gave them
    share: int  # the points that the budget affords a cycle
    replications: int
    confidence: float
    tightens: bool  # whether the subproblem's constraints are tightened under noise


class SeqregSearch:
    """One seqreg search, with the designs that it has tested and its latest fits."""

    def __init__(self, view: View, plan: CyclePlan, rng: np.random.Generator) -> None:
        self._view, self._plan, self._rng = view, plan, rng
        self._tests = AcceptanceTests(view, plan.replications, plan.confidence)
        self._tested: set[Design] = set()
        self._fits: dict[int, Fit] = {}  # the latest
        self._curved: set[int] = set()  # the responses whose own terms have proved too poor
        self._taken = TakenDesigns(view)
        self._cycle = 0

    def descend(self, start: Design, first: MoveLimits) -> Generator[Proposal, None, Evaluation]:
        """Make cycles until a stopping rule holds, and return the last accepted design."""
        centre = yield from self._evaluate(start)
        yield self._row(centre, Verdict.START if centre.outcome.usable else Verdict.FAILED, None)
        limits: MoveLimits | None = first if centre.outcome.usable else None
        earlier: Evaluation | None = None  # the centre before a step of no significant change
        while limits:
            self._cycle += 1
            region = limits.subregion(centre.design, max(8, self._view.allowance // 3), self._rng)
            found, verdict = yield from self._try(region, centre, limits.are_smallest and not limits.direction)
            yield self._row(found, verdict, limits)
            if found.design == centre.design and not found.outcome.usable:
                return found
            if not verdict.accepts:
                limits = limits.at_midpoint() if limits.direction else self._halve(limits)
                continue
            is_unchanged = verdict is Verdict.UNCHANGED
            # Two insignificant steps may add up to a significant one.
            if is_unchanged and earlier and self._tests.compare(found, earlier) is not Verdict.BETTER:
                if not self._inadequate_fits():
                    return found
                earlier, limits = None, self._halve(limits)
            else:
                earlier, limits = centre if is_unchanged else None, limits.after_step(region, found.design)
            centre = found
        return centre

    def _try(
        self, region: Subregion, centre: Evaluation, is_last: bool
    ) -> Generator[Proposal, None, tuple[Evaluation, Verdict]]:
        """Make one cycle, and return the design that it found with the verdict on it."""
        view, confidence = self._view, self._plan.confidence
        bases = self._bases(region)
        yield from self._experiment(region, bases)
        if not view.outcomes[centre.design].usable:  # one more run has shown that it cannot work
            return self._tests.evaluate(centre.design), Verdict.FAILED
        self._fits = fits = {index: self._fit(index, basis) for index, basis in bases.items()}
        for index, (_, regression, _) in fits.items():
            yield self._fit_row(index, regression)

        known = self._tested | {d for d, outcome in view.outcomes.items() if not (view.noisy and outcome.usable)}
        solution = Subproblem(view.problem, region, fits, confidence, centre.feasible).solve(known, self._rng)
        found, verdict = centre, Verdict.NO_SOLUTION
        if solution:
            found = yield from self._evaluate(self._taken.snap([solution])[0])
            verdict = self._tests.verdict(found, centre)
        if view.noisy:
            return found, verdict
        if is_last and not verdict.accepts:
            # A fit can look exact and still miss a kink, so the neighbours are run before the search ends.
            neighbours = region.neighbours()
            neighbours = neighbours[Front(view.problem, [centre.outcome]).could_improve(neighbours)]
            yield Batch(self._taken.snap(as_tuples(neighbours)))
        # Without noise, any design that has been run can be accepted at no further cost.
        incumbent = self._best_in(region)
        if self._tests.verdict(incumbent, found if verdict.accepts else centre).accepts:
            return incumbent, self._tests.verdict(incumbent, centre)
        return found, verdict

    def _best_in(self, region: Subregion) -> Evaluation:
        outcomes = self._view.outcomes
        inside = compress(outcomes.values(), region.contains(np.array(list(outcomes))))
        return self._tests.evaluate(min(inside, key=lambda outcome: outcome.rank).design)

    def _evaluate(self, design: Design) -> Generator[Batch, None, Evaluation]:
        self._tested.add(design)
        yield Batch([design], common_seeds=self._plan.replications)
        return self._tests.evaluate(design)

    def _inadequate_fits(self) -> list[int]:
        return [index for index, fit in self._fits.items() if not fit.regression.is_adequate(self._plan.confidence)]

    def _halve(self, limits: MoveLimits) -> MoveLimits | None:
        """Return the halved move limits, or `None` if they are the smallest.

        Linear terms can only point to a corner, and wrong terms point anywhere. So a poor fit now gets quadratic
        terms, if the budget allows. Before the last cycle, every fit that fails its test gets them.
        """
        if limits.are_smallest:
            return None
        halved, is_affordable = limits.halved(), 2 * len(self._view.space.owners) < self._view.allowance // 4
        for index in self._inadequate_fits():
            if halved.are_smallest or (is_affordable and self._fits[index].regression.r_squared < _MIN_R_SQUARED):
                self._curved.add(index)
        return halved

    def _bases(self, region: Subregion) -> dict[int, Basis]:
        """Return each response's basis. Responses with the same terms share one."""
        view, shared, bases = self._view, dict[object, Basis](), {}
        width = len(view.space.owners)
        added: Curvature = "full" if (width + 1) * (width + 2) // 2 <= view.allowance // 6 else "squares"
        for index in view.problem.used_responses:
            response = view.problem.responses[index]
            curvature: Curvature = added if index in self._curved else "none"
            key = (
                response.simulator,
                response.direct,
                response.derived,
                *(t.node for t in response.regressors),
                curvature,
            )
            if key not in shared:
                shared[key] = Basis(view, index, region, curvature)
            bases[index] = shared[key]
        return bases

    def _experiment(self, region: Subregion, bases: dict[int, Basis]) -> Iterator[Batch]:
        """Run the D-optimal points. Points that give no result are replaced once."""
        view, candidates, repeats = (
            self._view,
            self._taken.snap(as_tuples(region.candidates)),
            self._view.problem.stochastic,
        )
        missing = None
        for _ in range(2 if bases else 0):
            models, outcomes = self._models(bases), view.outcomes
            usable = np.array([d not in outcomes or (repeats and outcomes[d].usable) for d in candidates])
            rows = d_optimal(models, self._points(models) if missing is None else missing, usable, repeats, self._rng)
            designs = [candidates[row] for row in rows]
            yield Batch(designs)
            missing = sum(not (design in view.outcomes and view.outcomes[design].usable) for design in designs)
            if not missing:
                return

    def _models(self, bases: dict[int, Basis]) -> list[TermMatrices]:
        models, responses = [], Counter(bases.values())
        for basis, index in {basis: index for index, basis in bases.items()}.items():
            data = basis.within(self._view.data(index))
            included = basis(data.designs) * np.sqrt(data.counts)[:, None]
            models.append(TermMatrices(basis.at_candidates, included, responses[basis]))
        return models

    def _points(self, models: list[TermMatrices]) -> int:
        """Return the number of new runs. Under noise every run adds precision; without noise, earlier runs count."""
        view, plan = self._view, self._plan
        terms = max(model.candidates.shape[1] for model in models)
        undetermined = max(model.undetermined for model in models)
        most = max(2, view.allowance // 3)
        if view.noisy:
            return plan.points or min(most, max(undetermined + 1, min(plan.share, 10 * terms)))
        size = plan.points or terms + 1 + terms // 4
        wanted = max(size - min(len(model.included) for model in models), undetermined)
        return min(wanted, plan.points or most)

    def _fit(self, index: int, basis: Basis) -> Fit:
        data = basis.within(self._view.data(index))
        noisy = self._view.problem.graph.is_stochastic(index) or bool(np.any(data.variances > 0))
        # A continuous solution lies right on a fitted limit, so even without noise the fit's error can break it.
        tightens = self._plan.tightens and (noisy or self._view.space.continuous)
        return Fit(basis, regress(basis(data.designs), data, noisy), tightens)

    def _fit_row(self, index: int, regression: Regression) -> Step:
        return Step(
            "fits",
            {
                "cycle": self._cycle,
                "response": self._view.problem.responses[index].label,
                "terms": regression.terms,
                "runs": regression.runs,
                "r_squared": regression.r_squared,
                "lack_of_fit_p": regression.lack_of_fit,
            },
        )

    def _row(self, found: Evaluation, verdict: Verdict, limits: MoveLimits | None) -> Step:
        usable = found.outcome.usable
        return Step(
            "cycles",
            {
                "cycle": self._cycle,
                "design": found.design,
                "objective": self._view.problem.objective.sign * found.outcome.loss if usable else None,
                "violation": max(0.0, found.violation) if usable else None,
                "move_limit": limits.largest if limits else None,
                "subregion": limits.placement if limits else None,
                "accepted": verdict.accepts,
                "reason": verdict.value,
            },
        )
