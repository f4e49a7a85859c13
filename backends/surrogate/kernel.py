"""The covariance of `bayes`: a sum of simple shapes, each with a weight that the data decide."""

from __future__ import annotations

import os
from collections.abc import Callable

import numpy as np

from sopt.backends.surrogate.factors import Factors, Points
from sopt.backends.surrogate.process import Gram, Prior, Pullback
from sopt.compiler.arrays import Floats


def K(name, default):
    return float(os.environ.get(name, default))


_MOST_TABULATED = 400
SHAPES = ("joint", "single", "pairs", "linear", "square", "cross", "terms")
_SHAPE_WEIGHTS = (
    K("WJ", -1.0),
    K("WS", -1.5),
    K("WP", -1.5),
    K("WL", -1.5),
    K("WQ", -1.5),
    K("WC", -2.5),
    K("WT", 0.0),
)


def _matern(squared: Floats) -> tuple[Floats, Floats]:
    """The Matérn 5/2 correlation at a squared distance, and its slope in that."""
    r = np.sqrt(5 * squared)
    decay = np.exp(-r)
    near = (1 + r) * decay
    return near + 5 / 3 * squared * decay, -5 / 6 * near


class StructuredKernel:
    """Shapes: a smooth function of all factors; of each alone; of each pair; a quadratic's parts; the regressors.

    The parameters are logarithms: of each shape's weight, of how much quicker a factor acts alone than jointly, and of
    relevances. Each factor has a relevance, which a catalogue shares out among its columns and its rows' identity.
    """

    def __init__(self, factors: Factors, terms: int) -> None:
        self._factors, self._count = factors, max(1, len(factors))
        self._unordered = [index for index, domain in enumerate(factors.domains) if not domain.ordered]
        # A part is one column, or the identity of an unordered variable's level.
        self._owners = np.concatenate([factors.owners, self._unordered]).astype(np.int64)
        is_label = np.array([domain.nominal for domain in factors.domains] + [False] * len(factors))
        self._column_share = 1 / factors.widths[factors.owners]
        self._base = np.concatenate(
            [self._column_share * ~is_label[factors.owners], np.where(is_label[self._unordered], 2.0, K("ID", 0.3))]
        )
        self._membership = (self._owners == np.arange(len(factors))[:, None]) * 1.0
        self._adjusted = np.flatnonzero(np.isin(self._owners, self._unordered) & ~is_label[self._owners])
        self._terms = terms
        self._pair_count = max(1, self._count * (self._count - 1))
        self._width = max(1, len(factors.owners))
        self.prior = Prior.of(
            *[(centre, K("WW", 3.0), -18.0, 9.0) for centre in _SHAPE_WEIGHTS],
            (np.log(self._count) + K("QC", 0), K("QW", 1.0), -4.0, 9.0),
            *[(-np.log(K("LS", 0.5) * self._count), K("LW", 1.6), -12.0, 8.0)] * len(factors),
            *[
                (0.0, K("CW", 1.0) if part < len(factors.owners) else K("IW", 1.5), -8.0, 6.0)
                for part in self._adjusted
            ],
            *[(0.0, K("TW", 1.0), -10.0, 8.0)] * terms,
        )

    def _unpack(self, parameters: Floats) -> tuple[Floats, float, Floats, Floats]:
        shapes, factors = len(SHAPES), len(self._factors)
        values = np.exp(parameters)
        relevance = self._base * values[shapes + 1 + self._owners]
        relevance[self._adjusted] *= values[shapes + 1 + factors : len(values) - self._terms]
        return values[:shapes], values[shapes], relevance, values[len(values) - self._terms :] / max(1, self._terms)

    def _polynomials(self, first: Floats, second: Floats) -> list[Floats]:
        share = self._column_share / self._count
        linear, squares = (first * share) @ second.T, (first**2 * share**2) @ (second**2).T
        return [3 * linear, 9 * ((first**2 - 1 / 3) * share) @ (second**2 - 1 / 3).T, 9 * (linear**2 - squares)]

    def _part_distances(self, first: Points, second: Points) -> Floats:
        variables = np.array(self._factors.variables, np.int64)[self._unordered]
        gaps = first.coordinates.T[:, :, None] - second.coordinates.T[:, None, :]
        return np.concatenate([gaps**2, first.designs.T[variables, :, None] != second.designs.T[variables, None, :]])

    def gram(self, points: Points) -> Gram:
        size = len(points.designs)
        upper = np.triu_indices(size)
        twice = np.where(upper[0] == upper[1], 1.0, 2.0)
        unfold = np.zeros((size, size), np.int64)
        unfold[upper] = unfold.T[upper] = np.arange(len(twice))
        flat = upper[0] * size + upper[1]
        distances = self._part_distances(points, points).reshape(-1, size * size)[:, flat]
        polynomials = [matrix[upper] for matrix in self._polynomials(points.coordinates, points.coordinates)]
        products = (points.terms[upper[0]] * points.terms[upper[1]]).T

        def covariance(parameters: Floats) -> tuple[Floats, Pullback]:
            weights, quickness, relevance, term_weights = self._unpack(parameters)
            apart = (self._membership * relevance) @ distances
            joint, joint_slope = _matern(apart.sum(axis=0))
            single, single_slope = _matern(quickness * apart)
            total = single.sum(axis=0)
            pairs = (total**2 - np.einsum("ij,ij->j", single, single)) / self._pair_count
            shapes = np.array([joint, total / self._count, pairs, *polynomials, term_weights @ products])

            def pullback(sensitivity: Floats) -> Floats:
                pull = sensitivity.ravel()[flat] * twice
                by_single = weights[1] / self._count + 2 * weights[2] / self._pair_count * (total - single)
                alone = by_single * single_slope * (quickness * pull)
                by_apart = alone + weights[0] * joint_slope * pull
                by_part = relevance * np.einsum("ij,ij->i", distances, by_apart[self._owners])
                return np.concatenate(
                    [
                        weights * (shapes @ pull),
                        [np.vdot(alone, apart)],
                        self._membership @ by_part,
                        by_part[self._adjusted],
                        weights[6] * term_weights * (products @ pull),
                    ]
                )

            return (weights @ shapes)[unfold], pullback

        return covariance

    def against(self, parameters: Floats, known: Points) -> Callable[[Points], Floats]:
        weights, quickness, relevance, term_weights = self._unpack(parameters)
        factors = self._factors
        identity = dict(zip(self._unordered, relevance[len(factors.owners) :]))

        def rows(factor: int, coordinates: Floats, levels: np.ndarray) -> Floats:
            """A factor's distances to the known points, its correlations, and their squares."""
            columns = factors.columns[factor]
            apart = (coordinates[:, None, :] - known.coordinates[:, columns]) ** 2 @ relevance[columns]
            if factor in identity:
                apart += identity[factor] * (levels[:, None] != known.designs[:, factors.variables[factor]])
            single = _matern(quickness * apart)[0]
            return np.stack([apart, single, single**2], axis=1)

        tables = {
            factor: rows(factor, factors.of_levels(factor), np.arange(domain.size))
            for factor, domain in enumerate(factors.domains)
            if domain.size <= _MOST_TABULATED
        }

        def covariances(points: Points) -> Floats:
            sums = np.zeros((len(points.designs), 3, len(known.designs)))
            for factor, columns in enumerate(factors.columns):
                is_variable = factor < len(factors.variables)
                levels = (
                    points.designs[:, factors.variables[factor]]
                    if is_variable
                    else points.coordinates[:, columns.start]
                )
                if factor in tables:
                    sums += tables[factor][levels]
                else:
                    unique, first, inverse = np.unique(levels, return_index=True, return_inverse=True)
                    sums += rows(factor, points.coordinates[first, columns], unique)[inverse]
            apart, total, squares = sums.transpose(1, 0, 2)
            shapes = [
                _matern(apart)[0],
                total / self._count,
                (total**2 - squares) / self._pair_count,
                *self._polynomials(points.coordinates, known.coordinates),
                (points.terms * term_weights) @ known.terms.T,
            ]
            return np.asarray(sum(weight * shape for weight, shape in zip(weights, shapes)))

        return covariances

    def variance(self, parameters: Floats, points: Points) -> Floats:
        weights, _, _, term_weights = self._unpack(parameters)
        share, squares, count = self._column_share / self._count, points.coordinates**2, len(self._factors)
        linear = squares @ share
        polynomials = [3 * linear, 9 * (squares - 1 / 3) ** 2 @ share, 9 * (linear**2 - squares**2 @ share**2)]
        stationary = weights[0] + weights[1] * (count > 0) + weights[2] * (count > 1)
        return np.asarray(stationary + weights[3:6] @ polynomials + weights[6] * (points.terms**2 @ term_weights))
