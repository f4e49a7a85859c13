"""Conditional variables: when they are on, and the one form of a design in which some are off."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sopt.compiler.arrays import Mask, Points
from sopt.compiler.declarations import Constraint, Variable
from sopt.compiler.graph.conditions import margin_of
from sopt.compiler.graph.factory import Factory
from sopt.compiler.graph.tape import Tape


class Conditionals:
    """The variables that have a `when`. A design is canonical if each that is off has its default level."""

    def __init__(self, variables: Sequence[Variable]) -> None:
        self._conditions = {index: variable.when for index, variable in enumerate(variables) if variable.when}
        # A condition is made after the conditions of the variables that it uses, so this order has those first.
        self.variables = sorted(self._conditions, key=lambda index: self._conditions[index].serial)
        self._all, self._tape = variables, Tape([self._conditions[index] for index in self.variables])
        self._defaults = np.array([variables[index].default_level for index in self.variables], np.int64)

    def __bool__(self) -> bool:
        return bool(self.variables)

    def active(self, designs: Points) -> Mask:
        """Return whether each variable of each design is on."""
        active = np.ones(designs.shape, bool)
        if self.variables:
            active[:, self.variables] = self._tape(designs) == 1
        return active

    def canonical(self, designs: Points) -> Points:
        if not self.variables:
            return designs
        canonical = designs.copy()
        canonical[:, self.variables] = np.where(self._tape(designs) == 1, designs[:, self.variables], self._defaults)
        return canonical

    def constraints(self) -> list[Constraint]:
        """Return the constraints that only canonical designs meet."""
        constraints = []
        for index, when in self._conditions.items():
            variable = self._all[index]
            make = Factory(first_serial=max(when.serial, variable.level.serial) + 1)
            holds = make.apply("or", when, make.compare("==", variable.level, make.constant(variable.default_level)))
            constraints.append(Constraint(f"{variable.label} is off", "", holds, margin_of(holds, make), implied=True))
        return constraints
