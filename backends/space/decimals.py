"""Moves a design within its last decimals, so that it meets the explicit constraints.

People round what they weigh, and cannot set fifteen digits. Both come to one small linear program.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

import numpy as np

from sopt.backends.space.grid import Grid
from sopt.compiler.arrays import Design, Floats, Mask
from sopt.compiler.continuous import Continuous
from sopt.compiler.graph.tape import Tape

_DIGITS = 4  # of a range, in a trial for use by hand
_REACH = 20  # A constraint may move a rounded value by so many units of its last digit.
_PRINTED = 1e-6  # of a range: sopt prints its answers at least this finely
_MAX_NODES = 2000


def shortened(grid: Grid, design: Design, held: Collection[int] = ()) -> Design | None:
    """Return an allowed design with few digits near this one, if there is one. The `held` variables do not move."""
    values = {i: value for i, value in _values(grid, design).items() if i not in held}
    inner = {i: values[i] for i in _inner_values(grid, design) if i in values and design[i] != grid.variables[i].start}
    # An equality may leave no short value unless a variable leaves the end of its range. A share of 0 does so last.
    choices = (inner, inner | {i: value for i, value in values.items() if value}, values)
    return next(filter(None, (_rounded(grid, design, movable) for movable in choices)), None)


def _rounded(grid: Grid, design: Design, values: Mapping[int, float]) -> Design | None:
    for digits in range(_DIGITS, _DIGITS + 4):
        powers = {index: _magnitude(grid, index, value) - digits for index, value in values.items()}
        rounded = _with_values(grid, design, {index: round(values[index], -powers[index]) for index in values})
        if grid.allows(rounded):
            return rounded
        units = {index: 10.0**power for index, power in powers.items()}
        moved = _Constraints(grid, rounded, units).least_move(_REACH * 10 ** (digits - _DIGITS), whole=True)
        short = moved and _with_values(grid, rounded, {index: round(moved[index], -powers[index]) for index in moved})
        if short and grid.allows(short):
            return short
    return None


def within_rounding(grid: Grid, design: Design, rounding: Mapping[str, float]) -> Design:
    """Return an allowed design that rounds to this one, or else this one. `rounding` is by the variables' labels.

    Rounding excuses a missed equality. It excuses a broken limit only in digits as fine as those that sopt prints.
    """
    if not any(rounding.values()) or grid.allows(design):
        return design
    values = _inner_values(grid, design)
    steps = {index: step for index in values if (step := rounding.get(grid.variables[index].label))}
    constraints = _Constraints(grid, design, steps)
    if constraints.breaks_a_limit:
        fine = {i: step for i, step in steps.items() if step <= _PRINTED * 10.0 ** _magnitude(grid, i, values[i])}
        constraints = _Constraints(grid, design, fine)
    moved = constraints.least_move(1, whole=False)
    return mended if moved and grid.allows(mended := _with_values(grid, design, moved)) else design


class _Constraints:
    """The explicit constraints near a design, as linear functions of steps in some of its continuous variables."""

    def __init__(self, grid: Grid, design: Design, steps: Mapping[int, float]) -> None:
        self._indices, self._steps = list(steps), np.array(list(steps.values()))
        self._values = np.array([float(grid.domains[index].value(design[index])) for index in steps])
        ends = [(grid.domains[index].value(0), grid.domains[index].value(grid.sizes[index] - 1)) for index in steps]
        self._room = np.abs(np.array(ends, np.float64).reshape(-1, 2).T - self._values) / self._steps  # down, and up
        probes = np.where(self._room[1] > self._room[0], 1.0, -1.0) * np.minimum(self._room.max(axis=0), 1)
        moved = zip(steps, (self._values + probes * self._steps).tolist())
        points = np.array([design, *(_with_values(grid, design, {index: value}) for index, value in moved)])
        gaps, self._is_equality = _gaps(grid, points)
        self._gaps, self._slopes = gaps[0], (gaps[1:] - gaps[0]).T / probes
        holds = Tape([constraint.holds for constraint in grid.stated_constraints]).exact(design)
        self.breaks_a_limit = not all(is_met or is_equality for is_met, is_equality in zip(holds, self._is_equality))

    def least_move(self, reach: int, *, whole: bool) -> dict[int, float] | None:
        """Return the values that meet the constraints after the fewest steps, which are spread evenly."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        count, sizes = len(self._indices), np.abs(self._slopes).max(axis=1, initial=0)
        if not (rows := np.isfinite(self._gaps + sizes) & (sizes > 0)).any():
            return None
        slopes, needed = self._slopes[rows] / sizes[rows, None], -self._gaps[rows] / sizes[rows]
        is_equality, slack = self._is_equality[rows], 1e-6 if whole else 0.0
        # The unknowns are the steps down, the steps up, and the most steps of any one variable.
        sums = np.hstack([-slopes, slopes, np.zeros((len(slopes), 1))])
        least = needed + np.where(is_equality | whole, -slack, 1e-3)  # A limit may be curved, so it needs some room.
        most = np.hstack([np.eye(count), np.eye(count), -np.ones((count, 1))])
        solution = milp(
            np.r_[np.ones(2 * count), 2 * count],
            constraints=[
                LinearConstraint(sums, least, np.where(is_equality, needed + slack, np.inf)),
                LinearConstraint(most, ub=0),
            ],
            integrality=np.r_[np.full(2 * count, int(whole)), 0],
            bounds=Bounds(0, np.r_[np.floor(self._room.ravel() + slack) if whole else self._room.ravel(), reach]),
            options={"node_limit": _MAX_NODES, "mip_rel_gap": 0.2},
        ).x
        if solution is None:
            return None
        values = self._values + (solution[count:-1] - solution[:count]) * self._steps
        return dict(zip(self._indices, values.tolist()))


def _gaps(grid: Grid, designs: np.ndarray) -> tuple[Floats, Mask]:
    """Return each constraint's margin, which for an equality has a sign, and which constraints are equalities."""
    constraints = grid.stated_constraints
    is_equality = np.array([each.holds.op == "==" and each.holds.operands[0].kind != "text" for each in constraints])
    sides = [each.holds.operands[:2] if signed else [each.margin] * 2 for each, signed in zip(constraints, is_equality)]
    values = Tape([side for pair in sides for side in pair])(designs)
    return values[:, ::2] - np.where(is_equality, values[:, 1::2], 0), is_equality


def _values(grid: Grid, design: Design) -> dict[int, float]:
    """Return the continuous values that are in use."""
    is_on = grid.active(np.array([design]))[0]
    return {
        index: domain.value(level)
        for index, (domain, level) in enumerate(zip(grid.domains, design))
        if isinstance(domain, Continuous) and is_on[index]
    }


def _inner_values(grid: Grid, design: Design) -> dict[int, float]:
    """A value at an end of its range is meant to be there."""
    return {index: value for index, value in _values(grid, design).items() if 0 < design[index] < grid.sizes[index] - 1}


def _magnitude(grid: Grid, index: int, value: float) -> int:
    """Return the least power of ten that spans a variable's range, or its value if it is searched by ratios."""
    domain = grid.domains[index]
    assert isinstance(domain, Continuous)
    return math.ceil(math.log10(min(domain.high - domain.low, value if domain.log else math.inf)) - 1e-9)


def _with_values(grid: Grid, design: Design, values: Mapping[int, float]) -> Design:
    levels = list(design)
    for index, value in values.items():
        domain = grid.domains[index]
        assert isinstance(domain, Continuous)
        levels[index] = int(domain.levels_of(np.array([value]))[0])
    return grid.canonical_design(levels)
