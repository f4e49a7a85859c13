"""A discrete-event simulation of a flow line: stations in series, each with parallel machines and one queue."""

import heapq

import numpy as np

JOBS, WARM_UP = 65_000, 15_000


def simulate(machines: dict[str, int], stations: dict[str, dict[str, float]], rate: float, seed: int) -> float:
    """The mean time in hours from a job's arrival to its leaving the last station."""
    rng = np.random.default_rng(seed)
    arrived = np.cumsum(rng.exponential(1 / rate, JOBS))
    clock = arrived.copy()
    for name, station in stations.items():
        work = rng.gamma(1 / station["variability"], station["hours"] * station["variability"], JOBS)
        queue = np.argsort(clock)
        clock[queue] = serve(clock[queue].tolist(), work[queue].tolist(), machines[name])
    return float(np.mean((clock - arrived)[WARM_UP:]))


def serve(arrivals: list[float], work: list[float], machines: int) -> list[float]:
    """When each job is done, if it takes the first machine to come free, in order of arrival."""
    free_at, done = [0.0] * machines, []
    for arrival, hours in zip(arrivals, work):
        done.append(max(arrival, free_at[0]) + hours)
        heapq.heapreplace(free_at, done[-1])
    return done
