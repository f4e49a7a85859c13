"""Describes a format that rounds a variable on its way to a program, such as that of `{{t:.3f}}`."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from fractions import Fraction

from sopt.compiler.continuous import continuous_range
from sopt.compiler.domains import Choices, Domain, Range
from sopt.dsl.diagnostics import Fault

_FORMAT = re.compile(r"(?:\.([0-9]+))?([eEfFgGn%]?)$")
_MAX_LISTED = 10_000  # A range with more levels than this is still searched as a continuous one.
_HARMLESS = 1e-6  # A level such as 1/3 has no short decimal. It may change by this share.
_FULL_DIGITS = 14


@dataclass(frozen=True)
class Rounding:
    """The program sees `scale` times the variable, with so many digits: significant ones, or else decimals."""

    placeholder: str
    digits: int
    is_significant: bool
    scale: Fraction = Fraction(1)
    must_be_even: bool = False  # An equality needs a range with one step.

    @staticmethod
    def of(placeholder: str, spec: str, scale: Fraction) -> Rounding | None:
        """Return `None` for a format that keeps all digits."""
        found = _FORMAT.search(spec)
        if not (found and found[0]):
            return None
        precision, kind = int(found[1] or 6), found[2].lower()
        if kind in ("f", "%"):
            return Rounding(placeholder, precision + 2 * (kind == "%"), False, scale)
        return Rounding(placeholder, max(1, precision + (kind == "e")), True, scale)

    def seen(self, value: float) -> float:
        """Return the value of the variable that the program sees in place of this one."""
        text = format(value * float(self.scale), f".{self.digits - 1}e" if self.is_significant else f".{self.digits}f")
        return float(Fraction(text) / self.scale)

    def step_in(self, domain: Domain) -> Fraction:
        """Return the largest step between the values that the program can see."""
        largest = max(abs(float(domain.value(level))) for level in (0, domain.size - 1)) * self.scale
        top = math.ceil(math.log10(largest or 1)) if self.is_significant else 0
        return Fraction(10) ** (top - self.digits) / self.scale

    def narrowed(self, domain: Domain, label: str) -> Domain:
        """Return the part of the domain that reaches the program as it is."""
        if domain.continuous and self.step_in(domain) < max(map(abs, _ends(domain))) / 10**_FULL_DIGITS:
            return domain
        values = () if domain.continuous else _some_values(domain)
        changed = [value for value in values if not math.isclose(self.seen(value), value, rel_tol=_HARMLESS)]
        if not (domain.continuous or changed):
            return domain
        grid = self._grid(domain)
        if not grid.size or (changed and any(domain.level_of(value) is None for value in _some_values(grid))):
            value = changed[0] if changed else float(domain.value(0))
            message = f"{self.placeholder} would give the program {self.seen(value):g} where {label} is {value:g}"
            raise Fault(message, hint="give the format more digits, or leave it out")
        return grid.by_ratios() if domain.log and not grid.log else grid

    def _grid(self, domain: Domain) -> Domain:
        (low, high), step = _ends(domain), self.step_in(domain)
        is_whole = isinstance(domain.value(0), int)
        if self.is_significant and low > 0 and not self.must_be_even:
            first, last = (math.floor(math.log10(end * self.scale)) - self.digits + 1 for end in (low, high))
            steps = [Fraction(10) ** power / self.scale for power in range(first, last + 1)]
            if len(steps) * 10**self.digits <= 10 * _MAX_LISTED:
                values = (count * each for each in steps for count in range(10 ** (self.digits - 1), 10**self.digits))
                inside = (value for value in values if low <= value <= high)
                return Choices([int(each) if is_whole and each.denominator == 1 else float(each) for each in inside])
            if domain.continuous and domain.log and _is_power_of_ten(self.scale):
                ends = math.ceil(low / steps[0]) * steps[0], high // steps[-1] * steps[-1]
                return continuous_range(float(ends[0]), float(ends[1]), log=True, digits=self.digits)
        grid = Range(math.ceil(low / step) * step, high // step * step, step, is_whole and step.denominator == 1)
        if (
            grid.size > _MAX_LISTED
            and domain.continuous
            and _is_power_of_ten(step)
            and not (self.must_be_even or domain.log)
        ):
            low, high = _ends(grid)
            digits = math.ceil(math.log10(max(-low, high))) - round(math.log10(step))
            return continuous_range(float(low), float(high), digits=digits)
        return grid


def _ends(domain: Domain) -> tuple[Fraction, Fraction]:
    return Fraction(str(domain.value(0))), Fraction(str(domain.value(domain.size - 1)))


def _some_values(domain: Domain) -> list[float]:
    """Return all the values of a small domain, and of a large one those at both ends."""
    levels = {*range(min(domain.size, _MAX_LISTED // 10)), *range(max(0, domain.size - _MAX_LISTED // 10), domain.size)}
    return [float(domain.value(level)) for level in sorted(levels)]


def _is_power_of_ten(number: Fraction) -> bool:
    return number == Fraction(10) ** round(math.log10(number))
