"""Engineering problems that other people wrote, from the package BOCoDe. Each is a bare black box."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from benchmarks.problems.benchmark import Benchmark

_BUDGET = 80

# sopt was developed on these.
SINGLE = (
    *("Allison", "CantileverBeam", "Car", "EulerBeamMixed", "HelicalSpring", "PressureVessel", "SatelliteDesign"),
    *("Wing", "CEC2020_p15", "CEC2020_p17", "CEC2020_p19", "CEC2020_p27", "CEC2020_p29"),
)
SEVERAL = ("CRE22", "DiscBrake", "RE21", "RE23", "RE34", "RE37")
# These widen the choice for tuning. No peer has run on them.
MORE = (
    *("CEC2020_p12", "CEC2020_p13", "CEC2020_p14", "CEC2020_p22", "CEC2020_p24", "CEC2020_p26", "CEC2020_p30"),
    *("BraninCategorical", "ConstrainedAckley6D", "EulerBernoulliBeamBending", "GKXWC1", "GoldsteinMixed"),
)

# These were chosen by their names and sizes, before any solver ran on them. Tune nothing on them, and change none.
UNSEEN_SINGLE = (
    *("Borehole", "ColumnBuckling", "GearTrain", "HeatExchanger", "MiniAeroWing", "ReinforcedConcreteBeam", "Sellar"),
    *("ThreeTruss", "CEC2020_p21", "CEC2020_p25", "CEC2020_p28", "CEC2020_p32"),
)
UNSEEN_SEVERAL = ("CarSideImpact", "CRE21", "Penicillin", "RE22", "RE24", "RE35")

NAMES = (*SINGLE, *SEVERAL, *MORE, *UNSEEN_SINGLE, *UNSEEN_SEVERAL)


def from_bocode(name: str) -> Benchmark:
    """Return the problem as a model whose objectives and constraints are all responses. The peers set its target."""
    import bocode
    import torch

    source = bocode.get_problem(name)()
    bounds = np.reshape(source.bounds, (-1, 2)).tolist()
    domains = [domain_text(kind, *ends) for kind, ends in zip(source.resolved_variable_types(), bounds)]

    def evaluate(point: Sequence[float]) -> list[float]:
        gains, excesses = source.evaluate(torch.tensor([point], dtype=torch.float64))  # BOCoDe maximises.
        return [*(-gains[0]).tolist(), *excesses[0].tolist()]

    return black_box(domains, source.num_objectives, source.num_constraints, evaluate)


def black_box(
    domains: Sequence[str], objectives: int, constraints: int, evaluate: Callable[[Sequence[float]], Sequence[float]]
) -> Benchmark:
    """Return a model of a function that gives the losses, and then excesses that must not be positive."""
    variables = [f"x{number}" for number in range(1, len(domains) + 1)]
    losses = [f"f{number}" for number in range(1, objectives + 1)]
    excesses = [f"g{number}" for number in range(1, constraints + 1)]

    def simulate(**inputs: float) -> dict[str, float]:
        return dict(zip(losses + excesses, evaluate([inputs[variable] for variable in variables]), strict=True))

    lines = [
        *(f"var {variable} in {domain}" for variable, domain in zip(variables, domains)),
        f"simulator box({', '.join(variables)}) {{",
        *(f"  response {response}" for response in losses + excesses),
        "}",
        *(f"minimize least_{response}: {response}" for response in losses),
        *(f"subject to {response} <= 0" for response in excesses),
    ]
    return Benchmark("\n".join(lines), simulate, None, _BUDGET, stops_at_target=False)


def domain_text(kind: Any, low: float, high: float) -> str:
    if kind == "continuous":
        return f"{float(low)!r}..{float(high)!r} continuous"
    return f"{round(low)}..{round(high)}" if kind == "integer" else "{" + ", ".join(map(str, sorted(set(kind)))) + "}"
