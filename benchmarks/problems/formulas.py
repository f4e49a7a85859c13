"""The simulators of the papers' problems and of the truss."""

from collections.abc import Mapping
from itertools import pairwise
from math import cos, dist, pi, sin, sqrt

import numpy as np

Indexed = Mapping[int, float]


def trap(x: Indexed) -> float:
    return -1.02 * x[1] - x[2]


def branin(a: float, b: float) -> float:
    valley = b - 5.1 * a**2 / (4 * pi**2) + 5 * a / pi - 6
    return valley**2 + (10 - 10 / (8 * pi)) * cos(a) + 10


def camel(a: float, b: float) -> float:
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2


def quadratic(x: Indexed) -> float:
    return x[1] ** 2 + (x[2] - 2) ** 2 + 2 * x[3]


def rosenbrock(x: Indexed) -> float:
    return sum(100 * (after - here**2) ** 2 + (1 - here) ** 2 for here, after in pairwise(x.values()))


def levy(x: Indexed, last: float) -> float:
    chain = sum((here - 1) ** 2 * (1 + sin(3 * pi * after) ** 2) for here, after in pairwise([*x.values(), last]))
    return sin(3 * pi * x[1]) ** 2 + chain + (last - 1) * (1 + sin(2 * pi * last) ** 2)


def sines(x: Indexed) -> float:
    return sum(value**2 - 2 * sin(2 * value) for value in x.values())


def p1(x: Indexed) -> float:
    point = list(x.values())
    return dist(point[:3], (10, 20, 30)) ** 3 - dist(point[3:], (40, 50, 60))


def powers(x: Indexed) -> float:
    return sum((x[i] - 10 * i) ** power for i, power in enumerate((2, 3, 4, 2, 3, 2, 4), 1))


def nonconvex(a: float, b: float) -> dict[str, float]:
    return {
        "f": 460 - 50 * a + 8 * b - 9 * a**2 + 10 * a * b,
        "g1": a + 0.235 * b - 0.2768 * b**2,
        "g2": a + 3.98 * b - 0.446 * b**2 + 0.019 * b**3,
    }


def cantilever(x: Indexed) -> float:
    return sum(moment / height**3 for moment, height in zip((61, 37, 19, 7, 1), x.values()))


def two_station(first: int, second: int) -> float:
    """Flow time by the G/G/m approximation. A variability is a squared coefficient of variation."""
    jobs_an_hour, arrival_variability, flow_time = 20, 0.25, 0.0
    for machines, hours, variability in ((first, 0.14, 4), (second, 0.18, 2)):
        busy = jobs_an_hour * hours / machines
        congestion = busy ** (sqrt(2 * machines + 2) - 1) / (machines * (1 - busy))
        flow_time += hours * (1 + congestion * (arrival_variability + variability) / 2)
        passed_on = (1 - busy**2) * (arrival_variability - 1)
        arrival_variability = 1 + passed_on + busy**2 * (variability - 1) / sqrt(machines)
    return flow_time


_JOINTS = np.array([(720, 360), (720, 0), (360, 360), (360, 0), (0, 360), (0, 0)])  # the last two are on the wall
_BARS = np.array([(5, 3), (3, 1), (6, 4), (4, 2), (3, 4), (1, 2), (5, 4), (6, 3), (3, 2), (4, 1)]) - 1
_MODULUS = 10_000  # ksi
_LOADS = np.array([(0, 0), (0, -100), (0, 0), (0, -100)])  # kips


def truss(area: Indexed) -> dict[str, float]:
    """The largest stress and the largest displacement, by the stiffness method."""
    incidence = np.eye(6)[_BARS[:, 1]] - np.eye(6)[_BARS[:, 0]]
    spans = incidence @ _JOINTS
    lengths = np.linalg.norm(spans, axis=1)
    stretch = np.einsum("bj,bd->bjd", incidence[:, :4], spans / lengths[:, None]).reshape(10, 8)
    springs = _MODULUS * np.array(list(area.values())) / lengths
    displacements = np.linalg.solve(stretch.T @ np.diag(springs) @ stretch, _LOADS.ravel())
    stresses = _MODULUS * (stretch @ displacements) / lengths
    return {"stress": float(np.abs(stresses).max()), "sag": float(np.abs(displacements).max())}
