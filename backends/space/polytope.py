"""The explicit constraints that are linear in the continuous variables, and how to move designs onto them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sopt.backends.space.conditional import Conditionals
from sopt.backends.space.least_change import least_change
from sopt.compiler.arrays import Design, Designs, Floats, Ints, Mask
from sopt.compiler.continuous import Continuous
from sopt.compiler.declarations import Constraint
from sopt.compiler.domains import Domain
from sopt.compiler.graph.conditions import conjuncts
from sopt.compiler.graph.factory import Factory
from sopt.compiler.graph.nodes import Node
from sopt.compiler.graph.operations import TOLERANCE
from sopt.compiler.graph.sums import Linear, as_comparison, as_linear
from sopt.compiler.graph.tape import Tape

_SHARE_ON_FACES = 0.2  # of the random designs
_DUST = 1e-8  # of a range, and of a row's terms


class LinearConstraints(NamedTuple):
    """`matrix @ x <= limits`, with `==` in the rows that `is_equality` marks. `x` holds values, not coordinates."""

    matrix: Floats  # It has a column for each of `Polytope.variables`. That of a variable that is off is 0.
    limits: Floats
    is_equality: Mask


class _LinearLimit(NamedTuple):
    constraint: Constraint
    form: Linear
    relation: str
    unless: tuple[Node, ...]  # The row need not hold where one of these does, as with `implies`.


class Polytope:
    """The values that the continuous variables can take together, given the levels of all the others."""

    def __init__(
        self, domains: Sequence[Domain], constraints: Sequence[Constraint], conditionals: Conditionals
    ) -> None:
        self.variables = [index for index, domain in enumerate(domains) if domain.continuous]
        self.domains = [domain for domain in domains if isinstance(domain, Continuous)]
        self._conditionals = conditionals
        self._low, self._high = np.array([(domain.low, domain.high) for domain in self.domains]).reshape(-1, 2).T
        self._log = np.array([domain.log for domain in self.domains], bool)
        rows = [row for each in constraints if self.variables for row in _rows_of(each, each.holds, ())]
        self.equalities = {row.constraint for row in rows if row.relation == "=="}
        columns = {variable: column for column, variable in enumerate(self.variables)}
        self._matrix = np.zeros((len(rows), len(columns)))
        for coefficients, row in zip(self._matrix, rows):
            coefficients[[columns[variable] for variable in row.form.weights]] = list(row.form.weights.values())
        self._is_equality = np.array([row.relation == "==" for row in rows], bool)
        self._is_strict = np.array([row.relation == "<" for row in rows], bool)
        self._limit_tape = Tape([_limit_of(row) for row in rows])

    def __len__(self) -> int:
        return len(self._matrix)

    def values(self, designs: Designs) -> Floats:
        """Return the values of the continuous variables, with a row for each design. One that is off is 0."""
        values = [domain.values(designs[:, index]) for index, domain in zip(self.variables, self.domains)]
        return np.reshape(values, (len(self.variables), len(designs))).T * self._active(designs)

    def with_values(self, designs: Designs, values: Floats) -> Designs:
        """Return the designs with the continuous variables at these values, or at the nearest within their ranges."""
        designs = designs.copy()
        for index, domain, column in zip(self.variables, self.domains, values.T):
            designs[:, index] = domain.levels_of(column)
        return self._conditionals.canonical(designs)

    def at(self, design: Design | Ints) -> LinearConstraints:
        """Return the constraints that apply while the other variables stay as in this design."""
        designs = np.array([design])
        matrix, limits = self._matrix * self._active(designs), self._limits(designs, self.values(designs))[0]
        applies = np.isfinite(limits) & matrix.any(axis=1)
        return LinearConstraints(matrix[applies], limits[applies], self._is_equality[applies])

    def project(self, designs: Designs, held: Mask | None = None, inequalities: bool = True) -> Designs:
        """Move the continuous variables as little as will meet the constraints. Some designs may still break them.

        `held` marks variables, of all designs or of each, that move only if the others cannot do it alone.
        """
        rows = np.flatnonzero(self._is_equality | inequalities)
        if not len(rows) or not len(designs):
            return designs
        values, active = self.values(designs), self._active(designs)
        limits = self._limits(designs, values)
        ratios = np.log(np.where(self._log, self._high, 1)) - np.log(np.where(self._log, self._low, 1))
        scales = np.where(self._log, values * ratios, self._high - self._low) * active
        held = np.broadcast_to(False if held is None else held, designs.shape)[:, self.variables]
        region = self._matrix[rows], limits[:, rows], self._is_equality[rows], (self._low * active, self._high * active)
        moved = least_change(values, *region, scales, held)
        swept = self._without_dust(moved)
        if np.any(swept != moved):  # The variables that are clear of their ends make up for it.
            moved = self._without_dust(least_change(swept, *region, scales, swept == self._nearest_ends(swept)))
        projected = np.where((moved != values).any(axis=1)[:, None], self.with_values(designs, moved), designs)
        return self._without_rounding_errors(projected, rows, limits)

    def _without_dust(self, values: Floats) -> Floats:
        """Put a value that is all but at an end, or at 0, exactly there. Else `share > 0` would count it as present.

        The distance must be negligible both in the range and in one of the variable's rows.
        """
        ends, weights = self._nearest_ends(values), np.abs(self._matrix)
        is_dust = (values != ends) & ~self._log & (np.abs(values - ends) < _DUST * (self._high - self._low))
        at, columns = np.nonzero(is_dust)
        changes = np.abs(values - ends)[at, columns, None] * weights.T[columns]
        is_dust[at, columns] = np.any((changes > 0) & (changes <= _DUST * (np.abs(values) @ weights.T)[at]), axis=1)
        return np.where(is_dust, ends, values)

    def _nearest_ends(self, values: Floats) -> Floats:
        ends = np.array([self._low, self._high, np.clip(0, self._low, self._high)])
        return np.asarray(np.choose(np.abs(values - ends[:, None]).argmin(axis=0), ends))

    def scatter(self, designs: Designs, rng: np.random.Generator, inequalities: bool = False) -> Designs:
        """Draw the variables of each equality afresh, and evenly over its simplex; then project.

        Some designs are put on a face or in a corner. With `inequalities`, one that a design breaks is treated alike.
        """
        rows = [*np.flatnonzero(~self._is_equality & inequalities), *np.flatnonzero(self._is_equality)]
        if not rows:
            return designs
        values, active = self.values(designs), self._active(designs)
        limits = self._limits(designs, values)
        for row in rows:
            gaps = values @ self._matrix[row] - limits[:, row]
            chosen = np.flatnonzero(np.isfinite(gaps) & (self._is_equality[row] | (gaps > 0)))
            values[chosen] = self._on_simplex(row, values[chosen], gaps[chosen], active[chosen], rng)
        return self.project(self.with_values(designs, values), inequalities=inequalities)

    def _on_simplex(self, row: int, values: Floats, gaps: Floats, active: Mask, rng: np.random.Generator) -> Floats:
        """Normalised exponential draws are uniform on a simplex. A `log` variable keeps its own draw."""
        columns = np.flatnonzero((self._matrix[row] != 0) & ~self._log & (self._low < self._high))
        if not len(columns):
            return values
        weights, low, high, on = self._matrix[row, columns], self._low[columns], self._high[columns], active[:, columns]
        widths, is_equality = high - low, self._is_equality[row]
        room = ((values[:, columns] - np.where(weights > 0, low, high)) * on) @ weights - gaps
        # The simplex has its apex in the corner of the box that is nearer to the equality.
        whole = on @ (np.abs(weights) * widths)
        mirrored = is_equality & (room > whole / 2)
        room = np.maximum(np.where(mirrored, whole - room, room), 0)

        draws = rng.exponential(size=on.shape) * on
        ranks = np.argsort(np.argsort(-rng.random(on.shape) * on, axis=1), axis=1)
        on_face = rng.random((len(on), 1)) < _SHARE_ON_FACES
        draws[on_face & (ranks > rng.integers(max(1, len(columns) - 1), size=(len(on), 1)))] = 0
        totals = draws.sum(axis=1) + (0 if is_equality else rng.exponential(size=len(on)))
        offsets = draws * (room / np.maximum(totals, 1e-300))[:, None] / np.abs(weights)
        offsets = np.where(on_face, np.minimum(offsets, widths), offsets % widths)
        values[:, columns] = np.where((weights > 0) != mirrored[:, None], low + offsets, high - offsets) * on
        return values

    def _without_rounding_errors(self, designs: Designs, rows: Ints, limits: Floats) -> Designs:
        """Where rounding to levels has broken a row, let the variable with the finest levels make up for it."""
        values, active, sizes = self.values(designs), self._active(designs), [domain.size for domain in self.domains]
        spacing = np.column_stack([d.spacing(designs[:, index]) for index, d in zip(self.variables, self.domains)])
        for row in rows:
            weights, is_equality = self._matrix[row], self._is_equality[row]
            gaps, steps = values @ weights - limits[:, row], spacing * np.abs(weights)
            excess = np.abs(gaps) if is_equality else gaps
            tolerance = TOLERANCE / 10 * np.abs(values * weights).max(axis=1)
            for at in np.flatnonzero((excess > tolerance) & (excess <= 2 * steps.sum(axis=1))):
                levels, directions = designs[at, self.variables], -np.sign(gaps[at] * weights).astype(np.int64)
                can_move = active[at] & (weights != 0) & (levels + directions >= 0) & (levels + directions < sizes)
                if can_move.any():
                    at_end = (levels == 0) | (levels + 1 == sizes)
                    column = np.lexsort((steps[at], at_end, ~can_move))[0]
                    count = int((np.rint if is_equality else np.ceil)(excess[at] / steps[at, column]))
                    level = min(max(levels[column] + directions[column] * count, 0), sizes[column] - 1)
                    designs[at, self.variables[column]], values[at, column] = level, self.domains[column].value(level)
        return self._conditionals.canonical(designs)

    def _active(self, designs: Designs) -> Mask:
        return self._conditionals.active(designs)[:, self.variables]

    def _limits(self, designs: Designs, values: Floats) -> Floats:
        """Return each row's limit for each design. It is NaN where the row does not apply."""
        limits = self._limit_tape(designs)
        margins = 4 * TOLERANCE * (np.abs(limits) + np.abs(values) @ np.abs(self._matrix).T) + 1e-300
        return np.asarray(limits - self._is_strict * margins)


def _rows_of(constraint: Constraint, condition: Node, unless: tuple[Node, ...]) -> Iterator[_LinearLimit]:
    """Yield a condition's linear rows. An `or` gives one alternative, which applies where the others fail."""
    for part in conjuncts(condition):
        if part.op == "or" and not any(operand.is_constant for operand in part.operands):
            others = ((*unless, *(other for other in part.operands if other is not each)) for each in part.operands)
            options = [list(_rows_of(constraint, each, rest)) for each, rest in zip(part.operands, others)]
            yield from max(reversed(options), key=lambda rows: (any(row.relation == "==" for row in rows), len(rows)))
        elif (comparison := as_comparison(part)) and (form := as_linear(comparison.difference)) and form.weights:
            yield _LinearLimit(constraint, form, comparison.relation, unless)


def _limit_of(row: _LinearLimit) -> Node:
    """Return what the continuous terms are compared with. It is undefined where the row does not apply."""
    make = Factory(first_serial=row.constraint.holds.serial + 1)
    terms = (make.apply("*", make.constant(-float(weight)), node) for weight, node in row.form.others)
    limit = make.apply("+", make.constant(0.0), *terms)
    return make.apply("/", limit, make.apply("not", make.apply("or", *row.unless))) if row.unless else limit
