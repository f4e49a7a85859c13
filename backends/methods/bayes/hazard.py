"""Learns where runs fail or cannot work."""

from __future__ import annotations

import numpy as np
from scipy.special import log_ndtr

from sopt.backends.seam import Data, View
from sopt.backends.surrogate.factors import Factors
from sopt.backends.surrogate.response import ResponseModel
from sopt.backends.surrogate.surrogate import most_telling, spanning
from sopt.compiler.arrays import Design, Designs, Floats, as_tuples

_DETERRENCE = 40.0


class Hazard:
    """A model of +1 where a design gave a result and -1 where it did not."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._model: ResponseModel | None = None
        self.designs: list[Design] = []  # the latest that gave no result

    def update(self) -> None:
        view = self._view
        usable = np.array([outcome.usable for outcome in view.outcomes.values()])
        if usable.all():
            return
        if self._model is None:
            seen = sorted({index for response in view.problem.responses for index in response.variables})
            self._model = ResponseModel(Factors(view.space, seen, (), None, spanning(view.space)), 0, stochastic=False)
        ones = np.ones(len(usable))
        data = most_telling(view, Data(np.array(list(view.outcomes)), 2.0 * usable - 1, ones, 0 * ones, np.nan * ones))
        self._model.fit(data, steps=5)
        self.designs = as_tuples(data.designs[data.means < 0][-60:])

    def __call__(self, designs: Designs) -> Floats:
        """The log of the chance of a result, and much less where that is under a half.

        No run corrects the other models in such places, so they may promise anything there.
        """
        if self._model is None:
            return np.zeros(len(designs))
        belief = self._model.predict(designs)
        z = (belief.mean - self._model.warp.forward(np.zeros(1))) / belief.deviation
        return np.asarray(log_ndtr(z) + _DETERRENCE * np.minimum(z, 0))
