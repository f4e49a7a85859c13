"""Bare black boxes of 10 to 72 continuous variables, with ten runs for each variable and 300 at most.

They come from BOCoDe, from pymoo (`gN`), and from COCO's suites bbob (`bbobN`) and bbob-constrained (`limitsN`). Those
of COCO have 20 variables, or as many as stand after an underscore.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from benchmarks.problems.benchmark import Benchmark
from benchmarks.problems.engineering import black_box, domain_text, from_bocode

TUNED = (
    *("CEC2020_p16", "CEC2020_p33", "Truss25D", "Truss72D_FourForces", "g1", "g19"),
    *("bbob8", "bbob14", "limits9", "limits33"),
)
# These were chosen by their names and sizes, before any solver ran on them. Tune nothing on them, and change none.
UNSEEN = ("Truss10D", "Truss72D_SingleForce", "g7", "bbob6", "bbob10", "bbob13_40", "limits3_40", "limits21")

_RUNS_PER_VARIABLE, _MAX_RUNS = 10, 300


def problem(name: str) -> Benchmark:
    if coco := re.fullmatch(r"(bbob|limits)(\d+)(?:_(\d+))?", name):
        benchmark = _from_coco("bbob" if coco[1] == "bbob" else "bbob-constrained", int(coco[2]), int(coco[3] or 20))
    else:
        benchmark = _from_pymoo(name) if re.fullmatch(r"g\d+", name) else from_bocode(name)
    return replace(benchmark, budget=min(_RUNS_PER_VARIABLE * len(benchmark.problem.variables), _MAX_RUNS))


def _from_pymoo(name: str) -> Benchmark:
    from pymoo.problems import get_problem

    source = get_problem(name)

    def evaluate(point: Sequence[float]) -> list[float]:
        return np.concatenate(source.evaluate(np.array(point), return_values_of=["F", "G"])).tolist()

    domains = [domain_text("continuous", low, high) for low, high in zip(source.xl, source.xu)]
    return black_box(domains, 1, source.n_ieq_constr, evaluate)


def _from_coco(suite: str, number: int, variables: int) -> Benchmark:
    """The objective is 2 in the middle, and typically changes by 1, so that a percentage of it means something."""
    import cocoex

    source = cocoex.Suite(suite, "", f"dimensions:{variables} instance_indices:1 function_indices:{number}")[0]
    middle, limits = source(np.zeros(variables)), source.number_of_constraints
    points = np.random.default_rng(0).uniform(-5, 5, (101, variables))
    change = float(np.median([abs(source(point) - middle) for point in points]))

    def evaluate(point: Sequence[float]) -> list[float]:
        return [float(2 + (source(point) - middle) / change), *(source.constraint(point).tolist() if limits else ())]

    return black_box([domain_text("continuous", -5, 5)] * variables, 1, limits, evaluate)
