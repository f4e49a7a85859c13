"""Problems of real size: tens of variables, tens of responses, and simulators that other people wrote."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from statistics import fmean
from typing import Any

import numpy as np

from benchmarks.problems.benchmark import Benchmark, model_text
from benchmarks.problems.noise import with_noise

SIGNS = "rises with size[p].bore for p in pipes"

_HOTEL_RUNS_FOR_TRUTH = 100
_ACTIVE_VARIABLES = 6
_QUEUES, _MAX_EXTRA_STAFF, _MAX_WAIT = 25, 8, 2.5


def network(name: str, target: float, budget: int, hint: str = "") -> Benchmark:
    """Return a water network, simulated by EPANET. The hint stands after the response in its model."""
    from sopt.examples.water_network import epanet

    text = model_text(f"large/{name}").replace("pressure[n in nodes]", f"pressure[n in nodes] {hint}")
    return Benchmark(text, epanet.simulate, target, budget, stops_at_target=False)


def hotel(least: int = 1) -> Benchmark:
    """Return SimOpt's hotel at its default settings. With `least=0`, a design with any limit of 0 fails."""
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.models.hotel import Hotel

    def revenue(limit: Mapping[int, int], seed: int) -> float:
        week = Hotel({"booking_limits": tuple(limit.values())})
        week.before_replicate([MRG32k3a(s_ss_sss_index=[0, 0, seed])])
        responses, _ = week.replicate()
        return float(responses["revenue"])

    def mean_revenue(limit: Mapping[int, int]) -> float:
        return fmean(revenue(limit, seed) for seed in range(_HOTEL_RUNS_FOR_TRUTH))

    return Benchmark(model_text("large/hotel"), revenue, 53_000, 200, mean_revenue, params={"least": least})


def sparse_bowl(variables: int = 150, seed: int = 0) -> Benchmark:
    """Return a bowl in six of the variables. The seed picks them, and their best levels. The least height is 0."""
    rng = np.random.default_rng(seed)
    active = rng.choice(variables, _ACTIVE_VARIABLES, replace=False) + 1
    best = dict(zip(active.tolist(), rng.integers(21, size=_ACTIVE_VARIABLES).tolist()))

    def height(x: Mapping[int, int]) -> float:
        return sum((x[index] - level) ** 2 for index, level in best.items())

    text = model_text("large/sparse_bowl")
    return Benchmark(text, height, 10, 150, params={"variables": variables}, stops_at_target=False)


def erlang_wait(servers: int, load: float) -> float:
    """Return the mean wait in an M/M/c queue, in mean service times, by Erlang's C formula."""
    blocked = 1.0
    for server in range(1, servers + 1):
        blocked = load * blocked / (server + load * blocked)
    return blocked / (1 - load / servers * (1 - blocked)) / (servers - load)


def staffing(total_only: bool = False) -> Benchmark:
    """Return 25 queues with 5 % noise on each wait, or with `total_only` on their sum as the one response.

    The target is 10 % above the optimum, in the wages that are paid beyond the least stable staffing.
    """
    rng = np.random.default_rng(0)
    loads, wages = rng.uniform(2, 20, _QUEUES).round(2).tolist(), rng.integers(20, 61, _QUEUES).tolist()
    queues: list[dict[str, Any]] = [
        {"queue": number, "load": load, "wage": wage, "least": int(load) + 1}
        for number, (load, wage) in enumerate(zip(loads, wages), 1)
    ]

    def waits(staff: Mapping[int, int]) -> dict[str, Any]:
        each = {queue: erlang_wait(servers, load) for (queue, servers), load in zip(staff.items(), loads)}
        return {"wait": sum(each.values()) if total_only else each}

    text = model_text("large/staffing")
    if total_only:
        text = text.replace("wait[q in queues]", "wait").replace("sum(wait[q] for q in queues)", "wait")
    target = 1.1 * least_extra_wages(queues)
    exact = Benchmark(text, waits, target, 200, params={"max_wait": _MAX_WAIT}, tables={"queues": queues})
    return with_noise(exact, exact.budget)


def least_extra_wages(queues: list[dict[str, Any]]) -> int:
    """Return the exact optimum, by dynamic programming over the whole-number wages."""
    least_wait = np.full(_MAX_EXTRA_STAFF * sum(queue["wage"] for queue in queues) + 1, np.inf)  # by the wages paid
    least_wait[0] = 0
    for queue in queues:
        choices = [
            np.roll(least_wait, extra * queue["wage"]) + erlang_wait(queue["least"] + extra, queue["load"])
            for extra in range(_MAX_EXTRA_STAFF + 1)
        ]
        least_wait = np.min(choices, axis=0)
    return int(np.argmax(least_wait <= _MAX_WAIT))


EXACT: dict[str, Callable[[], Benchmark]] = {
    "twoloop": partial(network, "twoloop", 420_000, 120),
    "hanoi": partial(network, "hanoi", 6_350_000, 300),
    "hanoi_signs": lambda: replace(network("hanoi", 6_350_000, 300, SIGNS), same_for_peers="hanoi"),
    "sparse_bowl": sparse_bowl,
}
NOISY: dict[str, Callable[[], Benchmark]] = {
    "hotel": hotel,
    "hotel_from_zero": partial(hotel, least=0),
    "staffing": staffing,
    "staffing_total": partial(staffing, total_only=True),
}
