"""A catalogue's minimum spanning tree, and the two ways to choose the edge at which it is cut."""

from __future__ import annotations

import numpy as np

from sopt.compiler.arrays import Floats, Ints, Mask

_MAX_COMPLETE = 1000  # With more rows, only the edges between near rows are considered.
_NEAR_EDGES = 12


class SpanningTree:
    """The minimum spanning tree of a catalogue's rows.

    A cut leaves the minimum spanning trees of both sides, so one tree serves the whole search. The `rows` that
    the methods take must be connected in it. An edge is named by its child row.
    """

    def __init__(self, points: Floats) -> None:
        from scipy.sparse import csgraph

        self._points = points
        order, self._parents = csgraph.breadth_first_order(csgraph.minimum_spanning_tree(_edges(points)), 0, False)
        # Rows are numbered in preorder, so that every subtree is a stretch of numbers.
        self._counts, self._numbers = np.ones(len(points), np.int64), np.zeros(len(points), np.int64)
        for row in order[:0:-1]:
            self._numbers[row] = self._counts[self._parents[row]]
            self._counts[self._parents[row]] += self._counts[row]
        for row in order[1:]:
            self._numbers[row] += self._numbers[self._parents[row]]

    def nearest_edge(self, rows: Ints, weights: Floats) -> int:
        """Return the edge that passes closest to the weighted mean of the rows."""
        edges = self._edges_among(rows)
        along = self._points[self._parents[edges]] - self._points[edges]
        towards = weights @ self._points[rows] - self._points[edges]
        shares = np.clip(np.sum(along * towards, axis=1) / np.maximum(np.sum(along**2, axis=1), 1e-300), 0, 1)
        return self._least(rows, edges, np.linalg.norm(towards - shares[:, None] * along, axis=1))

    def balanced_edge(self, rows: Ints, weights: Floats) -> int:
        """Return the edge that comes closest to having half of the weight on each side."""
        edges = self._edges_among(rows)
        return self._least(rows, edges, np.abs(self._weight_below(edges, rows, weights) - 0.5))

    def below(self, edge: int, rows: Ints) -> Mask:
        """Return which of the rows are in the subtree below the edge."""
        after = self._numbers[rows] - self._numbers[edge]
        return np.asarray((after >= 0) & (after < self._counts[edge]))

    def _edges_among(self, rows: Ints) -> Ints:
        return np.delete(rows, self._numbers[rows].argmin())

    def _weight_below(self, edges: Ints, rows: Ints, weights: Floats) -> Floats:
        before = np.cumsum(np.bincount(self._numbers[rows] + 1, weights, len(self._points) + 1))
        return np.asarray(before[self._numbers[edges] + self._counts[edges]] - before[self._numbers[edges]])

    def _least(self, rows: Ints, edges: Ints, scores: Floats) -> int:
        """Return the edge of least score. In a tie, take the one that divides the rows most evenly."""
        tied = edges[scores <= scores.min() + 1e-6]
        shares = self._weight_below(tied, rows, np.full(len(rows), 1 / len(rows)))
        return int(tied[np.abs(shares - 0.5).argmin()])


def _edges(points: Floats) -> object:
    """Return all edges as a matrix. A long table gets only those between near rows, and a path that connects all."""
    from scipy import sparse
    from scipy.spatial import KDTree
    from scipy.spatial.distance import cdist

    count = len(points)
    # 1 is added to each length, which changes no tree: a length of 0 would read as no edge.
    if count <= _MAX_COMPLETE:
        return np.triu(1 + cdist(points, points), 1)
    path, following = np.lexsort(points.T), np.zeros(count, np.int64)
    following[path] = np.roll(path, -1)
    others = np.column_stack([KDTree(points).query(points, _NEAR_EDGES, eps=1)[1], following])
    rows, others = np.divmod(np.unique(np.arange(count)[:, None] * count + others), count)
    lengths = np.linalg.norm(points[rows] - points[others], axis=1)
    return sparse.csr_matrix((1 + lengths, (rows, others)), shape=(count, count))
