"""The move limits, which set the size and the place of each cycle's subregion."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sopt.backends.methods.seqreg.subregion import Subregion
from sopt.backends.methods.shared.resolution import FINEST_STEP
from sopt.backends.space import Space
from sopt.backends.space.regions import Levels
from sopt.common.errors import Error
from sopt.common.suggestions import choices
from sopt.compiler.arrays import Design
from sopt.compiler.declarations import Variable
from sopt.compiler.domains import Domain

_FIRST_SHARE = 0.4  # of a variable's range: the thesis's 4 levels in 10
_EDGE_STEPS_TO_GROW = 3  # So many steps in a row to an edge show that the limits were halved too soon.
_SMALLEST_SHARE = 10 * FINEST_STEP
_FINE_SHARE = 0.02  # Below this width, a step of a discrete variable would hide the continuous ones' effects in a fit.


@dataclass(frozen=True)
class MoveLimits:
    """The subregion's width in each variable, and whether the current design is its midpoint or its corner.

    A width is a number of levels. For a continuous or `log` variable it is a share of the range.
    """

    space: Space
    widths: tuple[float, ...]
    widest: tuple[float, ...]
    direction: tuple[int, ...] | None = None  # of the last step, for the corner-point method
    edge_steps: int = 0  # steps in a row that have reached an edge

    @classmethod
    def first(cls, space: Space, given: int | Mapping[str, float] | None) -> MoveLimits:
        """Return the first limits, from the option `move_limit`: one number of levels, or widths by name."""
        names = [name for variable in space.variables for name in (variable.name, variable.label)]
        for name in given if isinstance(given, Mapping) else ():
            if name not in names:
                raise Error(
                    f"the option 'move_limit' names '{name}', which is no variable; {choices(name, set(names))}"
                )
        widths = tuple(_first_width(variable, given) for variable in space.variables)
        return cls(space, widths, widths)

    @property
    def largest(self) -> float:
        """The largest width. Where some widths are shares, it is the largest of those."""
        return max(self._shares or self.widths)

    @property
    def halvings(self) -> int:
        """The number of times that the limits can be halved."""
        return max(math.ceil(math.log2(width / _least_width(d))) for d, width in zip(self.space.domains, self.widths))

    @property
    def are_smallest(self) -> bool:
        return self.halvings <= 0

    @property
    def placement(self) -> str:
        return "corner" if self.direction else "midpoint"

    @property
    def _shares(self) -> list[float]:
        return [width for domain, width in zip(self.space.domains, self.widths) if not domain.steps_by_levels]

    def after_step(self, region: Subregion, design: Design) -> MoveLimits:
        """Return the next limits. They lie ahead of a design that reached an edge, and around any other."""
        if not region.borders(design):
            return self.at_midpoint()
        direction = tuple(np.sign(np.subtract(design, region.centre)).tolist())
        if self.edge_steps + 1 < _EDGE_STEPS_TO_GROW:
            return replace(self, direction=direction, edge_steps=self.edge_steps + 1)
        doubled = tuple(min(2 * width, most) for width, most in zip(self.widths, self.widest))
        return MoveLimits(self.space, doubled, self.widest, direction)

    def at_midpoint(self) -> MoveLimits:
        return MoveLimits(self.space, self.widths, self.widest)

    def halved(self) -> MoveLimits:
        widths = (
            (width + 1) // 2 if domain.steps_by_levels else max(width / 2, _least_width(domain))
            for domain, width in zip(self.space.domains, self.widths)
        )
        return MoveLimits(self.space, tuple(widths), self.widest)

    def subregion(self, centre: Design, most_labels: int, rng: np.random.Generator) -> Subregion:
        space = self.space
        holds_discrete = space.continuous and self.largest < _FINE_SHARE and not self.are_smallest
        levels: list[Levels] = []
        for domain, level, width, sign in zip(space.domains, centre, self.widths, self.direction or [0] * len(centre)):
            if not domain.steps_by_levels:
                levels.append(_stretch_by_share(domain, level, width, sign))
            elif holds_discrete and width <= 2:
                levels.append(np.array([level]))
            elif domain.ordered:
                levels.append(_stretch(domain.size, level, int(width), sign))
            elif domain.nominal:
                levels.append(np.union1d(level, rng.permutation(domain.size)[:most_labels]))
            else:
                # A row gets a neighbour on each side of every column, as three levels give an ordered variable.
                levels.append(np.append(level, domain.nearest(level, max(int(width), 2 * min(domain.width, 4)))))
        return Subregion(space, levels, centre, rng)


def _first_width(variable: Variable, given: int | Mapping[str, float] | None) -> float:
    domain = variable.domain
    own = given.get(variable.label, given.get(variable.name)) if isinstance(given, Mapping) else None
    if own is not None and not (own == int(own) if domain.steps_by_levels else own <= 1):
        wanted = "a whole number of levels" if domain.steps_by_levels else "a share of its range, 1 at most"
        raise Error(f"the move limit of '{variable.label}' must be {wanted}, not {own:g}")
    if not domain.steps_by_levels:
        return own or _FIRST_SHARE
    levels = own or (given if isinstance(given, int) else max(4, round(_FIRST_SHARE * (domain.size - 1))))
    return 2 if domain.nominal else min(int(levels), max(2, 2 * (domain.size - 1)))


def _least_width(domain: Domain) -> float:
    return 1 if domain.steps_by_levels else _SMALLEST_SHARE


def _stretch(size: int, level: int, width: int, sign: int) -> range:
    """Return at least three levels, shifted as a whole into the variable's bounds."""
    width = max(2, width) if sign else width + width % 2
    low = level - width * (1 - sign) // 2
    low = max(0, min(low, size - 1 - width))
    return range(low, min(size, low + width + 1))


def _stretch_by_share(domain: Domain, level: int, share: float, sign: int) -> range:
    """Return the levels in this share of the range, shifted as a whole into the bounds, and at least three."""
    lower = np.clip(domain.coordinates(np.array([level]))[0, 0] - share * (1 - sign) / 2, 0, 1 - share)
    low, high = domain.level_at(np.array([lower, lower + share])).tolist()
    least = _stretch(domain.size, level, 2, sign)
    return range(min(low, least.start), max(high + 1, least.stop))
