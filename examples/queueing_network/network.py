"""A network of four multi-server queues, in SimPy."""

import random
from collections.abc import Iterator

import simpy

WARM_UP = 200  # minutes

# Where a customer goes next, by the stations seen so far. The rest of each row leave.
ROUTES = {
    "A": {"B": 0.6, "C": 0.4},
    "AB": {"C": 0.4, "D": 0.3},
    "AC": {"B": 0.7, "D": 0.15},
    "ABC": {"D": 0.5},
    "ACB": {"D": 0.5},
}


def draw_route(rng: random.Random) -> str:
    route = "A"
    while onward := ROUTES.get(route):
        (station,) = rng.choices([*onward, ""], [*onward.values(), 1 - sum(onward.values())])
        if not station:
            break
        route += station
    return route


def simulate(servers: dict[str, int], stations: dict[str, dict[str, float]], horizon: float, seed: int) -> float:
    """The mean number of customers who are waiting, at all stations together."""
    rng, clock = random.Random(seed), simpy.Environment()
    desks = {name: simpy.Resource(clock, count) for name, count in servers.items()}
    waits = []

    def customer(visits: list[tuple[str, float]]) -> Iterator[simpy.Event]:
        for name, minutes in visits:
            joined = clock.now
            with desks[name].request() as turn:
                yield turn
                if joined >= WARM_UP:
                    waits.append(clock.now - joined)
                yield clock.timeout(minutes)

    def arrivals() -> Iterator[simpy.Event]:
        while True:
            yield clock.timeout(rng.expovariate(1))
            # All is drawn on arrival, so that one seed gives every design the same customers.
            visits = [(name, stations[name]["minutes"] * rng.triangular(0.5, 1.5)) for name in draw_route(rng)]
            clock.process(customer(visits))

    clock.process(arrivals())
    clock.run(until=WARM_UP + horizon)
    return sum(waits) / horizon
