"""What a response's model sees of a design."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sopt.backends.terms import Terms
from sopt.compiler.arrays import Designs, Floats
from sopt.compiler.graph.nodes import Node
from sopt.compiler.graph.tape import Tape
from sopt.compiler.space import Space


class Points(NamedTuple):
    designs: Designs
    coordinates: Floats  # about -1 to 1
    terms: Floats  # standardised


class Factors:
    """The variables that a response depends on, each with its coordinates; then the inputs computed from others.

    `sample` is designs that span the region to be modelled, and sets the scale of everything.
    """

    def __init__(
        self, space: Space, variables: Sequence[int], derived: Sequence[Node], terms: Terms | None, sample: Designs
    ) -> None:
        self.variables = [index for index in variables if space.sizes[index] > 1]
        self.domains = [space.domains[index] for index in self.variables]
        self._derived, self._terms = Tape(derived), terms
        self.widths = np.array([domain.width for domain in self.domains] + [1] * len(derived), np.int64)
        self.owners = np.repeat(np.arange(len(self.widths)), self.widths)
        self.columns = [slice(end - width, end) for end, width in zip(np.cumsum(self.widths), self.widths)]

        raw = self._raw(sample)
        low, high = np.nanmin(raw, axis=0), np.nanmax(raw, axis=0)
        self._centre, self._radius = (low + high) / 2, np.where(high > low, (high - low) / 2, 0.5)
        for domain, columns in zip(self.domains, self.columns):
            if not domain.ordered:
                self._centre[columns] = domain.coordinates(np.arange(domain.size)).mean(axis=0)
                self._radius[columns] = 0.5
        values = terms(sample) if terms else np.zeros((len(sample), 0))
        self._term_centre, spread = np.median(values, axis=0), values.std(axis=0)
        self._term_scale = np.where(spread > 0, spread, np.inf)

    def __len__(self) -> int:
        return len(self.widths)

    def points(self, designs: Designs) -> Points:
        terms = self._terms(designs) if self._terms else np.zeros((len(designs), 0))
        coordinates = np.nan_to_num((self._raw(designs) - self._centre) / self._radius)
        return Points(designs, coordinates, (terms - self._term_centre) / self._term_scale)

    def of_levels(self, factor: int) -> Floats:
        """The coordinates of every level of a variable."""
        domain, columns = self.domains[factor], self.columns[factor]
        return np.asarray((domain.coordinates(np.arange(domain.size)) - self._centre[columns]) / self._radius[columns])

    def _raw(self, designs: Designs) -> Floats:
        own = [domain.coordinates(designs[:, index]) for index, domain in zip(self.variables, self.domains)]
        return np.hstack([*own, self._derived(designs)])
