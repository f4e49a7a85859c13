"""Finds the designs at which only its rounding tolerance decides a comparison."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sopt.compiler.arrays import Designs, Mask
from sopt.compiler.graph.nodes import Node, reachable
from sopt.compiler.graph.operations import COMPARISONS, TOLERANCE
from sopt.compiler.graph.tape import Tape

_ROUNDING = 4e-4  # of a comparison's tolerance: this much is truly rounding


class Borderline:
    """The tolerance is there for errors of rounding. A search must not live on it, since a simulator has none.

    So `x = 1.999999999998` is borderline for `x >= 2`, and `x = 2` is not.
    """

    def __init__(self, roots: Sequence[Node]) -> None:
        comparisons = [
            node
            for node in reachable(roots)
            if node.op in COMPARISONS and len(node.operands) == 3 and any(each.continuous for each in node.operands[:2])
        ]
        self._operands = Tape([operand for node in comparisons for operand in node.operands])
        self._ops = np.array([node.op for node in comparisons])

    def __call__(self, designs: Designs) -> Mask:
        if not len(self._ops):
            return np.zeros(len(designs), bool)
        values = self._operands(designs)
        gaps, tolerances = values[:, 0::3] - values[:, 1::3], TOLERANCE * values[:, 2::3]
        forgiven = np.select([self._ops == "<=", self._ops == "<"], [gaps, -gaps], np.abs(gaps))
        return np.asarray(np.any((_ROUNDING * tolerances < forgiven) & (forgiven <= tolerances), axis=1))
