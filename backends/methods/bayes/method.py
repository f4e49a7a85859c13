"""Bayesian search with all that the model knows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sopt.backends.methods.bayes.acquisition import Acquisition, Formulas
from sopt.backends.options import option
from sopt.backends.seam import Batch, Proposal, View, strictly_below
from sopt.backends.surrogate.surrogate import Surrogate, most_telling
from sopt.compiler.space import minimise


@dataclass(frozen=True)
class Bayes:
    """Fits a Gaussian process to each response, and runs the design that promises most. The fewest runs."""

    acquisition: str = option(
        "ei", "ei: the expected improvement; pi: the probability of improvement.", among=("ei", "pi")
    )

    def propose(self, view: View, rng: np.random.Generator) -> Iterator[Proposal]:
        problem, space = view.problem, view.space
        surrogate, formulas = Surrogate(view), Formulas.of(problem)
        while True:
            best = view.best
            keep = None
            if best and best.feasible and problem.objective.explicit and not view.noisy:
                keep = lambda designs: problem.explicit_loss(designs) < strictly_below(best.loss)
            if len(view.outcomes) < min(8, len(space.sizes) + 2) or not best:
                design = minimise(space, lambda d: rng.random(len(d)), rng, exclude=view.taken, keep=keep, steps=0) or (
                    best and best.design
                )
            else:
                for index, model in surrogate.models.items():
                    model.fit(most_telling(view, view.data(index)), 5)
                    if view.pending:
                        model.pretend(np.array(view.pending))
                worth = Acquisition(problem, formulas, surrogate, best.loss if best.feasible else None, True)
                design = minimise(
                    space,
                    lambda d: -worth(d, surrogate.predict(d)),
                    rng,
                    exclude=() if problem.stochastic else view.taken,
                    keep=keep,
                    starts=[best.design],
                    exhaustive=2000,
                )
            if design is None:
                return
            yield Batch([design], wait=False)
