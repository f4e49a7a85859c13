"""Evaluates a response's regressors, the terms after `~`."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sopt.backends.space import Space
from sopt.compiler.arrays import Designs, Floats
from sopt.compiler.declarations import Response
from sopt.compiler.graph.tape import Tape


class Regressors:
    """Gives a column for each regressor. One that is undefined at an allowed design is dropped, and is then 0."""

    def __init__(self, response: Response, space: Space, warn: Callable[[str], None]) -> None:
        self.names = [regressor.text for regressor in response.regressors]
        self.dropped = np.zeros(len(self.names), bool)
        self._label, self._space, self._warn = response.label, space, warn
        self._tape = Tape([regressor.node for regressor in response.regressors])
        if self.names:
            corners = np.array([np.zeros(len(space.sizes), np.int64), np.array(space.sizes) - 1])
            self(np.concatenate([corners, space.sample(500, np.random.default_rng(0))]))

    def __len__(self) -> int:
        return len(self.names)

    def __call__(self, designs: Designs) -> Floats:
        values = self._tape(designs)
        undefined = ~np.isfinite(values) & ~self.dropped
        if undefined.any():
            rows = undefined.any(axis=1)
            for term in np.flatnonzero(undefined[rows][self._space.allowed(designs[rows])].any(axis=0)):
                self.dropped[term] = True
                name = f"{self.names[term]} of {self._label}"
                self._warn(f"the regressor {name} is undefined at an allowed design, and is dropped")
        return np.where(undefined | self.dropped, 0.0, values)
