"""Functions of the public BBOB and PBO suites, from the `ioh` package."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any


@dataclass(frozen=True)
class SuiteFunction:
    suite: str
    number: int
    instance: int
    dimension: int

    def __call__(self, x: Mapping[int, float]) -> float:
        return float(self._function(list(x.values())))

    @cached_property
    def _function(self) -> Any:
        import ioh

        return ioh.get_problem(self.number, self.instance, self.dimension, getattr(ioh.ProblemClass, self.suite))
