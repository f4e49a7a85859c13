"""sopt finds the best design in few simulator runs.

Load a model, and solve it:

    result = sopt.load("line.sopt").solve(budget=60)
    print(result.design, result.objective, result.feasible)

To make the runs yourself, as in a laboratory, see `Model.study`.

The names here are the public API. Every module and subpackage is internal, and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sopt.version import __version__ as __version__

if TYPE_CHECKING:
    from sopt.common.errors import Error, SimulatorError
    from sopt.dsl.diagnostics import ModelError
    from sopt.model import Model, load, parse
    from sopt.result import Result
    from sopt.runtime.observations.estimate import Estimate, Infeasible, batch_means
    from sopt.runtime.observations.trial import Trial
    from sopt.study import Study

__all__ = [
    "Error",
    "Estimate",
    "Infeasible",
    "Model",
    "ModelError",
    "Result",
    "SimulatorError",
    "Study",
    "Trial",
    "batch_means",
    "load",
    "parse",
]

# Each name is imported on first use, so that `sopt --help` and a simulator's `import sopt` stay quick.
_HOMES = {
    "dsl.diagnostics": ("ModelError",),
    "common.errors": ("Error", "SimulatorError"),
    "model": ("Model", "load", "parse"),
    "result": ("Result",),
    "runtime.observations.estimate": ("Estimate", "Infeasible", "batch_means"),
    "runtime.observations.trial": ("Trial",),
    "study": ("Study",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"sopt.{module}"), name)
    raise AttributeError(f"module 'sopt' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
