"""Finds the designs that are still worth a run, and the best of them under a node's model."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from sopt.backends.data.front import Front
from sopt.backends.data.outcome import Outcome
from sopt.backends.interface import Batch, View
from sopt.backends.methods.quadds.node_model import NodeModel
from sopt.backends.methods.quadds.tree import Node
from sopt.backends.methods.shared.replications import default_replications
from sopt.backends.methods.shared.resolution import TakenDesigns
from sopt.backends.solvers.linear import separable
from sopt.backends.space import minimise
from sopt.compiler.arrays import Design, Designs, Mask, as_tuples

_MAX_LISTED = 2000  # In a node of up to this many designs, every design is scored.
_MAX_FREE = 20  # proposals in a row that need no run and gain nothing


class Candidates:
    """The designs that are allowed, have not been run, and are not ruled out by an explicit objective."""

    def __init__(self, view: View, rng: np.random.Generator) -> None:
        self._view, self._rng, self._space, objective = view, rng, view.space, view.problem.objective
        self._cost = separable([(objective.sign, objective.node)], view.space.sizes) if objective.explicit else None
        self._replications = default_replications(view.allowance, 30 * len(view.space.sizes), most=5)
        self._taken = TakenDesigns(view)
        self._tried = _Tried(view, self._taken)
        self._minimise = partial(minimise, rng=rng, exclude=self._tried, keep=self._could_improve, exhaustive=0)

    def batch(self, design: Design) -> Batch:
        """Return the batch that runs this design, and note it as tried."""
        self._tried.add(design)
        return Batch([design], common_seeds=self._replications, wait=False)

    def among(self, designs: Designs) -> Designs:
        """Return those of the designs that are candidates."""
        designs, taken = designs[self._space.allowed(designs) & self._could_improve(designs)], self._taken
        return designs[[design not in taken for design in as_tuples(designs)]]

    def none_in(self, node: Node) -> bool:
        """Whether the node surely has no candidate. Only explicit formulas prune: an underestimator proves nothing."""
        if any(map(node.breaks, self._space.all_rows)):
            return True
        if self._cost and self._incumbent and node.extremes(self._cost)[0] >= self._incumbent.loss:
            return True
        return node.size <= _MAX_LISTED and not len(self.among(node.designs()))

    def random(self) -> Design | None:
        return self._minimise(self._space, lambda designs: self._rng.random(len(designs)), steps=0)

    def best_of(self, designs: Designs, model: NodeModel) -> Design | None:
        ranked = as_tuples(designs[np.argsort(model.merit(designs), kind="stable")]) if len(designs) else []
        return next((design for design in ranked if design not in self._tried), None)

    def best_in(self, node: Node, model: NodeModel, nearest: Design) -> Design | None:
        """Return the node's best candidate. In a large node, descend from the design `nearest`."""
        if node.size <= _MAX_LISTED:
            return self.best_of(self.among(node.designs()), model)
        (nearest,) = as_tuples(self._space.project(np.array([nearest])))
        found = self._minimise(
            self._space,
            model.merit,
            keep=lambda designs: node.contains(designs) & self._could_improve(designs),
            starts=[nearest, model.reference.design],
            samples=50,
            climbers=2,
            steps=8,
        )
        return self.best_of(self.among(np.array([nearest, found or nearest])), model)

    def best_anywhere(self, model: NodeModel) -> Design | None:
        found = self._minimise(self._space, model.merit, starts=[model.reference.design], steps=8)
        objective = self._view.problem.objective
        if found is None and self._incumbent and objective.explicit:
            # The designs that could still win may be too rare for a descent to find.
            return self._minimise(self._space.better_than(objective, self._incumbent.loss), model.merit, steps=8)
        return found

    @property
    def _incumbent(self) -> Outcome | None:
        """The outcome to beat. Under noise there is none, because the best design may only seem feasible."""
        best = self._view.best
        return best if best and best.feasible and not self._view.noisy else None

    def _could_improve(self, designs: Designs) -> Mask:
        return Front(self._view.problem, [self._incumbent]).could_improve(designs)


class _Tried:
    """The designs that are not to be proposed again.

    Designs can share their simulator inputs. After many proposals that needed no run, all such designs count as tried.
    """

    def __init__(self, view: View, taken: TakenDesigns) -> None:
        self._view, self._taken, self._free, self._best = view, taken, 0, view.best
        self._inputs = {given for design in view.outcomes for given in self._inputs_of(design)}

    def add(self, design: Design) -> None:
        inputs = self._inputs_of(design)
        self._free = self._free + 1 if inputs <= self._inputs and self._view.best is self._best else 0
        self._best = self._view.best
        self._inputs |= inputs

    def __contains__(self, design: Any) -> bool:
        return design in self._taken or (self._free >= _MAX_FREE and self._inputs_of(design) <= self._inputs)

    def _inputs_of(self, design: Design) -> set[tuple[int, str]]:
        return {
            (index, simulator.inputs.signature(design)) for index, simulator in enumerate(self._view.problem.simulators)
        }
