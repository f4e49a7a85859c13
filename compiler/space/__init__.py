"""The space of designs: sampling, listing, neighbours and search within the explicit constraints."""

from sopt.compiler.space.search import minimise, random_design
from sopt.compiler.space.space import Space

__all__ = ["Space", "minimise", "random_design"]
