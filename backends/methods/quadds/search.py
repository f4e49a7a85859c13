"""The main loop of quadDS: take a node from the record list, run its promising designs, and split it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sopt.backends.data.outcome import Outcome
from sopt.backends.interface import Batch, View
from sopt.backends.methods.quadds.candidates import Candidates
from sopt.backends.methods.quadds.node_model import Embedding, Fit, NodeModel
from sopt.backends.methods.quadds.quadratics import Underestimator, linear_combination
from sopt.backends.methods.quadds.relaxation import Relaxation
from sopt.backends.methods.quadds.tree import Node, Tree
from sopt.backends.methods.shared.initial_design import initial_size
from sopt.backends.methods.shared.resolution import StepSize
from sopt.backends.space.regions import nearest_first
from sopt.compiler.arrays import Design, Designs, Mask, distinct

_MAX_COORDINATES = 64
_MAX_SAMPLES = 128
_PATTERN_SIZE = 32  # designs for each variable. An improvement triples the pattern, and a miss cuts it to a third.
_PATIENCE = 4  # This many misses in a row end a pattern search from the best design. Elsewhere, one miss does.
_FIRST_STEP = 0.05  # the shortest step of the pattern in a continuous space, as a share of a variable's range
_GROWTH, _SHRINKAGE = 2.0, 0.5


class QuaddsSearch:
    """One quadDS search, with its tree and its latest model."""

    def __init__(self, view: View, rng: np.random.Generator, variant: str) -> None:
        self._view, self._rng, self._space = view, rng, view.space
        self._candidates = Candidates(view, rng)
        self._tree = Tree(view.space.domains, balanced=variant == "fn")
        self._embedding = Embedding(view.space.domains, _MAX_COORDINATES)
        self._relax = Relaxation(view.space, self._embedding)
        width = len(self._embedding.owners)
        variant = variant if width <= _MAX_COORDINATES else "lp"
        self._fit: Fit = linear_combination if variant == "fn" else Underestimator(full=variant == "sdp")
        coefficients = 1 + width + (width * (width + 1) // 2 if variant == "sdp" else width)
        self._samples = min(_MAX_SAMPLES, 2 * coefficients)
        self._step_size = StepSize(_FIRST_STEP, _FIRST_STEP)
        self._latest: tuple[list[tuple[Design, int]], NodeModel] | None = None

    def run(self) -> Iterator[Batch]:
        candidates = self._candidates
        yield from self._first_samples()
        for node in self._tree.records():
            if not self._view.best:
                return
            if candidates.none_in(node):
                continue
            model = self._model(node)
            nearest = self._relax(node, model).nearest
            # If no candidate is found in the node, a run elsewhere keeps the search from splitting without end.
            design = candidates.best_in(node, model, nearest) or candidates.best_anywhere(model)
            if design is None:
                return
            yield candidates.batch(design)
            yield from self._pattern_search(node)
            if self._tree.can_split(node):
                self._split(node)

    def _first_samples(self) -> Iterator[Batch]:
        """Run enough designs to fit a plane, if the budget allows. A penalty keeps the other coefficients small."""
        view = self._view
        wanted = initial_size(view, len(self._embedding.owners) + 2, parts=5, least=3)
        if view.space.start is not None and view.space.start not in view.taken:
            yield self._candidates.batch(view.space.start)
        while len(view.outcomes) < wanted or not view.best:
            design = self._candidates.random()
            if design is None:
                yield Batch([])
                return
            yield self._candidates.batch(design)

    def _pattern_search(self, node: Node) -> Iterator[Batch]:
        """Poll the designs nearest to the node's best, in the order of their merit under the model."""
        misses, count, centre = 0, _PATTERN_SIZE * len(node.levels), self._best_in(node)
        while centre and misses < (_PATIENCE if centre is self._view.best else 1):
            pattern = distinct(self._space.around(centre.design, self._rng))
            pattern = self._candidates.among(pattern[node.contains(pattern) & self._is_long_enough(pattern, centre)])
            design = self._candidates.best_of(
                pattern[nearest_first(self._space, pattern, centre.design)[:count]], self._model(node)
            )
            if design is None:
                return
            best = self._view.best and self._view.best.design
            yield self._candidates.batch(design)
            before, centre = centre, self._best_in(node)
            misses = misses + 1 if centre and centre.design == before.design else 0
            if before.design == best:
                self._step_size.scale(_SHRINKAGE if misses else _GROWTH)
            count = max(2, count // 3) if misses else max(3 * count, _PATTERN_SIZE * len(node.levels))

    def _is_long_enough(self, pattern: Designs, centre: Outcome) -> Mask:
        """Return which steps to poll. In a continuous space, the nearest designs would differ by next to nothing."""
        if not self._space.continuous:
            return np.ones(len(pattern), bool)
        return self._space.squared_distances(pattern, centre.design) >= self._step_size.share**2

    def _split(self, node: Node) -> None:
        model = self._model(node)
        for child in self._tree.split(node, self._relax(node, model).weights):
            if not self._candidates.none_in(child):
                child.bound = self._relax(child, model).bound
                self._tree.add(child)

    def _best_in(self, node: Node) -> Outcome | None:
        outcomes = self._view.outcomes
        inside = node.contains(np.array(list(outcomes), np.int64))
        usable = (outcome for outcome, held in zip(outcomes.values(), inside) if held and outcome.usable)
        return min(usable, key=lambda outcome: outcome.rank, default=None)

    def _model(self, node: Node) -> NodeModel:
        """Return the model of the runs nearest to the node's best. They need not lie in the node."""
        centre = self._best_in(node) or self._view.best
        assert centre is not None
        others = [outcome for outcome in self._view.outcomes.values() if outcome is not centre]
        designs = self._space.stacked([outcome.design for outcome in others])
        samples = [
            centre,
            *(others[row] for row in nearest_first(self._space, designs, centre.design)[: self._samples - 1]),
        ]
        key = sorted((sample.design, sample.runs) for sample in samples)
        if self._latest is None or self._latest[0] != key:
            self._latest = key, NodeModel(self._view, self._embedding, samples, self._fit)
        return self._latest[1]
