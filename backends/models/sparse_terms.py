"""Finds a few terms among very many that explain a response: monomials, and the columns of wide catalogues.

A curved valley, or a simulator that is a response surface itself, is a polynomial of few terms. A catalogue may have
hundreds of columns, of which two matter. Sparse Bayesian learning (Tipping, 2001) finds such terms from fewer runs
than there are terms. They then serve as regressors, if they predict better by more than it costs to name them.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from sopt.backends import tuning
from sopt.backends.models.likelihood import whitener_of
from sopt.backends.space import Space
from sopt.compiler.arrays import Floats, Ints, Points
from sopt.compiler.domains import Catalogue

_NUGGETS = np.geomspace(1e-2, 1e-11, 24)  # one for each iteration
_UNUSED = 1e-9  # A term of smaller variance counts as left out.


class Dictionary:
    """The powers of each number up to the fourth, the products of two up to the third degree, and the wide columns."""

    def __init__(self, space: Space, variables: list[int]) -> None:
        self._space = space
        numbers = [index for index in variables if space.domains[index].ordered]
        self._numbers = numbers if len(numbers) <= tuning.MAX_MONOMIAL_INPUTS else []
        self._wide = {
            index: domain.scaled_features
            for index in variables
            if isinstance(domain := space.domains[index], Catalogue) and len(domain.features) > domain.width
        }

    @cached_property
    def size(self) -> int:
        return len(self(self._space.spread[:1]).T)

    def __call__(self, points: Points, chosen: Ints | slice = slice(None)) -> Floats:
        z = 2 * self._space.axes.coordinates(points, self._numbers) - 1
        first, second = self._pairs
        squares, products = z * z, z[:, first] * z[:, second]
        monomials = [z, squares, squares * z, squares**2, products, products * z[:, first], products * z[:, second]]
        columns = [2 * table[points[:, index].astype(int)] - 1 for index, table in self._wide.items()]
        return np.asarray(np.hstack([*monomials, *columns])[:, chosen])

    @cached_property
    def _pairs(self) -> tuple[np.ndarray, ...]:
        return np.triu_indices(len(self._numbers), 1)

    def select(self, points: Points, values: Floats) -> Ints:
        """Return the terms that give these values, or none if it takes nearly as many terms as there are values."""
        weights = sparse_weights(self(points), (values - values.mean()) / values.std())
        chosen = np.flatnonzero(weights > _UNUSED)
        return chosen if len(chosen) <= tuning.SPARSE_SHARE * len(values) - 2 else chosen[:0]


def sparse_weights(bases: Floats, values: Floats) -> Floats:
    """Return the prior variance of each basis's coefficient, by MacKay's updates, while the nugget is lowered."""
    weights = np.ones(bases.shape[1])
    for nugget in _NUGGETS:
        whitener = whitener_of((bases * weights) @ bases.T + 10, np.full(len(values), nugget))
        whitened = whitener @ bases
        weights *= (whitener @ values @ whitened) ** 2 / np.maximum(np.einsum("ij,ij->j", whitened, whitened), 1e-9)
    return weights
