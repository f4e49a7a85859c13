"""Scales a response's terms to a subregion, and keeps those that can be told apart there."""

from __future__ import annotations

from typing import Literal

import numpy as np

from sopt.backends.data.observed import Data
from sopt.backends.interface import View
from sopt.backends.methods.seqreg.subregion import Subregion
from sopt.compiler.arrays import Designs, Floats
from sopt.compiler.graph.nodes import variables_of
from sopt.compiler.graph.tape import Tape

Curvature = Literal["none", "squares", "full"]

_ROUNDING = 1e-13  # a term that varies by less than this share of its size is constant
_DEPENDENT = 1e-6  # the relative singular value below which a combination of terms is lost


class Basis:
    """An intercept, and combinations of the terms that are orthonormal over the subregion's candidates.

    Predictions and D-optimality do not change under such a transformation, but no matrix is singular after it.
    For example, x, x² and x³ on three levels become two columns, and so do the dummies of three labels.
    """

    def __init__(self, view: View, response: int, region: Subregion, curvature: Curvature = "none") -> None:
        declared = view.problem.responses[response]
        self._region, self._terms, self._curvature = region, view.regressors(response), curvature
        self._direct, self._derived = declared.direct, Tape(declared.derived)
        # Whatever the model's terms do not mention enters linearly, so that a partial hint hides no variable.
        kept = [term.node for term, dropped in zip(declared.regressors, self._terms.dropped) if not dropped]
        mentioned = set(variables_of(kept) if curvature == "none" else ())
        self._linear = [index for index in declared.direct if index not in mentioned]
        self._inputs = Tape([node for node in declared.derived if not mentioned.issuperset(variables_of([node]))])

        candidates = region.candidates
        self._input_range = np.sort(self._derived(candidates), axis=0)[[0, -1]]
        self._numbers = _Scale(self._numeric(candidates))
        columns = self._columns(candidates)
        self._scale = _Scale(columns)
        _, strengths, directions = np.linalg.svd(self._scale(columns), full_matrices=False)
        distinct = strengths > _DEPENDENT * strengths.max(initial=0)
        self._mixing = directions[distinct].T * np.sqrt(len(candidates)) / strengths[distinct]
        self.at_candidates = self(candidates)

    def __len__(self) -> int:
        return 1 + int(self._mixing.shape[1])

    def __call__(self, designs: Designs) -> Floats:
        return np.column_stack([np.ones(len(designs)), self._scale(self._columns(designs)) @ self._mixing])

    def within(self, data: Data) -> Data:
        """Return the runs that lie in the subregion, judged only by the inputs of this response."""
        data = data.rows(self._region.contains(data.designs, self._direct))
        inputs, (low, high) = self._derived(data.designs), self._input_range
        return data.rows(np.all((low <= inputs) & (inputs <= high), axis=1))

    def _numeric(self, designs: Designs) -> Floats:
        domains = self._region.space.domains
        own = [domains[index].coordinates(designs[:, index]) for index in self._linear if not domains[index].nominal]
        return np.hstack([*own, self._inputs(designs)])

    def _columns(self, designs: Designs) -> Floats:
        region, numbers = self._region, self._numbers(self._numeric(designs))
        labels = [index for index in self._linear if region.space.domains[index].nominal]
        columns = [self._terms(designs), numbers, *(designs[:, [index]] == region.levels[index] for index in labels)]
        if self._curvature != "none":
            columns.append(numbers**2)
        if self._curvature == "full":
            first, second = np.triu_indices(numbers.shape[1], 1)
            columns.append(numbers[:, first] * numbers[:, second])
        return np.hstack(columns)


class _Scale:
    """Centres each column of a sample and divides it by its range. A constant one becomes zeros."""

    def __init__(self, sample: Floats) -> None:
        spread = np.ptp(sample, axis=0)
        self._centre = sample[0] + (sample - sample[0]).mean(axis=0)
        self._spread = np.where(spread > _ROUNDING * np.abs(self._centre), spread, np.inf)

    def __call__(self, columns: Floats) -> Floats:
        return np.asarray((columns - self._centre) / self._spread)
