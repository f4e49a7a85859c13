"""The solvers by name: sopt's methods, and its peers."""

import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

from benchmarks.harness import peers
from benchmarks.harness.peers import Run
from benchmarks.problems import Benchmark
from sopt.backends.methods.registry import METHODS
from sopt.compiler.arrays import Design


class Answer(NamedTuple):
    """What sopt's result says. A peer has no notion of an answer."""

    design: Design
    outlook: dict[str, float] | None  # It is noted only where sopt decides when to stop.


@dataclass(frozen=True)
class Solver:
    """A way to search a problem, and the kinds of problem that it takes."""

    search: Callable[[Benchmark, Run, int], Answer | None]
    modules: tuple[str, ...] = ()  # what it imports as it goes
    packages: tuple[str, ...] = ()  # and these, with all their modules
    discrete: bool = True  # whether it takes discrete variables
    single: bool = True  # whether it takes one objective
    several: bool = True  # whether it takes several objectives

    def unsuited(self, benchmark: Benchmark) -> str | None:
        """Return why the solver does not take this problem, if it does not."""
        if not (self.several if len(benchmark.problem.objectives) > 1 else self.single):
            return "for one objective" if self.single else "for several objectives"
        is_continuous = all(domain.continuous for domain in benchmark.space.domains)
        return None if self.discrete or is_continuous else "for continuous variables"

    def preload(self) -> None:
        """Import what the solver needs, so that its clock does not count that."""
        for name in self.modules:
            import_module(name)
        for name in self.packages:
            for module in pkgutil.walk_packages(import_module(name).__path__, f"{name}."):
                import_module(module.name)


def _method(name: str, benchmark: Benchmark, run: Run, seed: int) -> Answer | None:
    def simulate(seed: int | None = None, **inputs: Any) -> Any:
        if (responses := run(benchmark.design_of(inputs), seed)) is None:
            raise RuntimeError("the run failed")
        return responses

    result = benchmark.solve(simulate, method=name, seed=seed)
    if result.design is None:
        return None
    return Answer(benchmark.design_of(result.design), None if benchmark.names_budget else result.outlook)


_SCIPY = ("scipy.linalg", "scipy.optimize", "scipy.spatial", "scipy.special", "scipy.stats")
_SOPT = (*_SCIPY, "cvxpy", "sympy", "threadpoolctl", "sopt.result", "sopt.terminal.progress")

DEFAULT = "auto"
PEERS = {
    "random": Solver(peers.random_search),
    "nomad": Solver(peers.nomad, ("PyNomad",), several=False),
    "cobyla": Solver(peers.cobyla, _SCIPY, discrete=False, several=False),
    "cobyqa": Solver(peers.cobyqa, _SCIPY, discrete=False, several=False),
    "nsga2": Solver(peers.nsga2, ("optuna",), single=False),
    "optuna_tpe": Solver(peers.optuna_tpe, ("optuna",)),
    "optuna_gp": Solver(peers.optuna_gp, (*_SCIPY, "torch", "torch.utils._device"), ("optuna._gp",)),
}
SOLVERS = {name: Solver(partial(_method, name), _SOPT, ("sopt.backends", "sopt.runtime")) for name in METHODS} | PEERS
