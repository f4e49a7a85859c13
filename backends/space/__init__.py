"""The space of designs: sampling, listing, neighbours and search within the explicit constraints."""

from sopt.backends.solvers.climbing import minimise, random_design
from sopt.backends.space.space import Space

__all__ = ["Space", "minimise", "random_design"]
