import itertools

import numpy as np
import pytest

from sopt.backends.space import Space
from sopt.compiler.compile import compile_model


@pytest.fixture
def compiled():
    """A model's problem and its space."""

    def compiled(text):
        problem = compile_model(text)
        return problem, Space(problem.variables, problem.explicit_constraints)

    return compiled


@pytest.fixture
def grid():
    """Every design of a space, allowed or not, in order."""
    return lambda space: np.array(list(itertools.product(*map(range, space.sizes))))
