"""Builds a maximin Latin hypercube on the levels, by simulated annealing (Morris and Mitchell, 1995)."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist, pdist

from sopt.backends.space import Space
from sopt.compiler.arrays import Designs, Floats, Ints, distinct

_POWER = 3  # of the criterion, as Driessen et al. set it
_COLLAPSE = 0.5  # the penalty for two points in one slice of a variable, against the criterion's logarithm
_HOTTEST, _COLDEST = 0.05, 0.002
_STEPS_PER_POINT, _MAX_STEPS = 20, 800
_MOVES = 12  # of each kind, in one step


def latin_hypercube(space: Space, count: int, fixed: Designs, rng: np.random.Generator) -> Designs:
    """Return allowed designs that, with `fixed`, make `count` points that lie far apart.

    Each point should have its own slice of every variable. That is a penalty and not a rule, because few levels
    or the constraints may not leave a slice for each.
    """
    if count <= len(fixed):
        return fixed[:0]
    if count == 1:
        return space.sample(1, rng)
    hypercube = _Hypercube(space, np.concatenate([fixed, _random(space, count, fixed, rng)]))
    free = np.arange(len(fixed), count)
    for temperature in np.geomspace(_HOTTEST, _COLDEST, min(_STEPS_PER_POINT * len(free), _MAX_STEPS)):
        hypercube.change(rng.permutation(free)[:2], temperature, rng)
    return distinct(hypercube.designs)[len(fixed) :]


def _random(space: Space, count: int, fixed: Designs, rng: np.random.Generator) -> Designs:
    """Return the rest of a random Latin hypercube. A random allowed design replaces each one that is not allowed."""
    used = (_shares(space, fixed) * count).astype(np.int64)
    slices = np.column_stack([rng.permutation(np.setdiff1d(range(count), own))[: count - len(fixed)] for own in used.T])
    designs = space.project(_levels(space, (slices + rng.random(slices.shape)) / count))
    broken = np.flatnonzero(~space.allowed(designs))
    if len(broken):
        designs[broken] = space.sample(len(broken), rng)
    return designs


class _Hypercube:
    """The points while they are being annealed."""

    def __init__(self, space: Space, designs: Designs) -> None:
        self._space, self.designs, self._positions = space, designs, space.positions(designs)
        # Rows and labels have no order to slice, so only the same one twice counts as collapsing.
        self._slices = np.array([min(d.size, len(designs)) if d.ordered else d.size for d in space.domains])

    def change(self, rows: Ints, temperature: float, rng: np.random.Generator) -> None:
        """Draw one of several changes to these one or two points, each with its Boltzmann weight."""
        changes = self._changes(self.designs[rows], rng)
        flat = self._space.project(changes.reshape(-1, changes.shape[-1]))
        changes = flat.reshape(changes.shape)
        positions = self._space.positions(flat).reshape(len(changes), len(rows), -1)
        energy = self._spread(rows, positions) + _COLLAPSE * self._collapses(rows, changes)
        energy[~self._space.allowed(flat).reshape(len(changes), -1).all(axis=1)] = np.inf
        chosen = np.argmin(energy - temperature * rng.gumbel(size=len(energy)))
        self.designs[rows], self._positions[rows] = changes[chosen], positions[chosen]

    def _changes(self, points: Designs, rng: np.random.Generator) -> Ints:
        """Return the points unchanged, with one variable swapped between them, and with the first point moved."""
        variables = rng.permutation(points.shape[1])[:_MOVES]
        swapped = np.where(np.arange(points.shape[1]) == variables[:, None, None], points[::-1], points)
        moved = np.tile(points, (2 * _MOVES, 1, 1))
        moved[:, 0] = self._space.moves.perturb(moved[:, 0], rng)
        # Shifts within a slice would only push every point outwards, to where it tells least about the rest.
        shifts = (moved != points) & (self._sliced(moved) == self._sliced(points))
        return np.concatenate([points[None], swapped, moved[~shifts.any(axis=(1, 2))]])

    def _spread(self, rows: Ints, positions: Floats) -> Floats:
        """Return the log of Morris and Mitchell's criterion, (sum of distance^-power)^(1/power), after each change."""
        others = np.delete(self._positions, rows, axis=0)
        across = cdist(positions.reshape(-1, positions.shape[-1]), others).reshape(len(positions), -1)
        within = np.linalg.norm(np.diff(positions, axis=1), axis=2)
        crowding = _crowding(pdist(others)) + _crowding(across) + _crowding(within)
        return np.asarray(np.log(crowding) / _POWER)

    def _collapses(self, rows: Ints, changes: Ints) -> Ints:
        """Return how often a changed point shares a slice with another point."""
        others, own = self._sliced(np.delete(self.designs, rows, axis=0)), self._sliced(changes)
        across = np.sum(own[:, :, None] == others, axis=(1, 2, 3))
        return np.asarray(across + np.sum(np.diff(own, axis=1) == 0, axis=(1, 2)))

    def _sliced(self, designs: Ints) -> Ints:
        return np.asarray(_shares(self._space, designs) * self._slices, np.int64)


def _shares(space: Space, designs: Ints) -> Floats:
    """Return how far along its range each variable is, from 0 to below 1. A `log` variable goes by ratios."""
    shares: Floats = (designs + 0.5) / space.sizes
    for index, domain in enumerate(space.domains):
        if domain.log:
            coordinates = domain.coordinates(designs[..., index].ravel()).reshape(designs.shape[:-1])
            shares[..., index] = np.clip(coordinates, 0, 1 - 1e-12)
    return shares


def _levels(space: Space, shares: Floats) -> Designs:
    """Return the designs at these shares of the variables' ranges."""
    designs: Designs = (shares * space.sizes).astype(np.int64)
    for index, domain in enumerate(space.domains):
        if domain.log:
            designs[:, index] = domain.level_at(shares[:, index])
    return designs


def _crowding(distances: Floats) -> Floats:
    return np.asarray(np.sum(np.maximum(distances, 1e-9) ** -_POWER, axis=-1))
