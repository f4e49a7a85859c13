"""Simulators of structures, fluids and machines, by textbook formulas."""

from collections.abc import Mapping
from math import exp, hypot, pi, sqrt
from typing import Any

import numpy as np

Part = Mapping[str, Any]


def welded_beam(weld: float, overlap: float, depth: float, width: float) -> dict[str, float]:
    load, reach, modulus, shear_modulus = 6000, 14, 30e6, 12e6
    throat = sqrt(2) * weld * overlap
    radius = hypot(overlap, weld + depth) / 2
    polar_moment = 2 * throat * (overlap**2 / 12 + (weld + depth) ** 2 / 4)
    direct, twisting = load / throat, load * (reach + overlap / 2) * radius / polar_moment
    slenderness = 1 - depth / (2 * reach) * sqrt(modulus / (4 * shear_modulus))
    return {
        "shear": sqrt(direct**2 + direct * twisting * overlap / radius + twisting**2),
        "bending": 6 * load * reach / (width * depth**2),
        "buckling_load": 4.013 * modulus * depth * width**3 / (6 * reach**2) * slenderness,
        "deflection": 4 * load * reach**3 / (modulus * depth**3 * width),
    }


# The pipes join 1-2, 2-3, 2-4, 4-5, 4-6, 6-7, 3-5 and 5-7. Junction 1 is the reservoir.
_TREE_FLOWS = np.array([1120, 370, 650, 0, 530, 200, 270, 0]) / 3600  # m³/s: they meet the demands without the loops
_LOOPS = np.array([(0, 1, -1, -1, 0, 0, 1, 0), (0, 0, 0, 1, -1, -1, 0, 1)])
_PATHS = {2: [0], 3: [0, 1], 4: [0, 2], 5: [0, 1, 6], 6: [0, 2, 4], 7: [0, 2, 4, 5]}
_DROPS = {2: 60, 3: 50, 4: 55, 5: 60, 6: 45, 7: 50}  # m below the reservoir


def pipe_network(pipe: Mapping[int, Part]) -> dict[str, dict[int, float]]:
    """Hazen-Williams losses, with Newton's method on the flows round the two loops."""
    bores = 0.0254 * np.array([size["inches"] for size in pipe.values()])
    resistances, flows = 10.67 * 1000 / (130**1.852 * bores**4.87), _TREE_FLOWS
    for _ in range(100):
        slopes = resistances * np.abs(flows) ** 0.852
        losses = slopes * flows
        if np.abs(imbalance := _LOOPS @ losses).max() < 1e-6:
            break
        flows = flows - np.linalg.solve(1.852 * (_LOOPS * slopes) @ _LOOPS.T, imbalance) @ _LOOPS
    return {"head": {junction: float(_DROPS[junction] - losses[path].sum()) for junction, path in _PATHS.items()}}


def exchanger(tube: Part, layout: str, passes: int, shell: float, length: float, baffles: int) -> dict[str, float]:
    """Kern's method. 20 kg/s of oil at 120 °C in the shell meets 35 kg/s of water at 25 °C in the tubes."""
    oil, water = 20, 35
    outer, bore, pitch = tube["outer"], tube["outer"] - 2 * tube["wall"], 1.25 * tube["outer"]
    cell = pitch**2 * (sqrt(3) / 2 if layout == "triangular" else 1)
    count = int((0.93 - 0.015 * passes) * pi / 4 * (shell - 0.03) ** 2 / cell)

    speed = water * passes / (995 * count * pi / 4 * bore**2)
    reynolds = 995 * speed * bore / 8e-4
    inside = 0.023 * reynolds**0.8 * 5.4**0.4 * 0.61 / bore
    water_drop = passes * (0.316 * reynolds**-0.25 * length / bore + 4) * 995 * speed**2 / 2

    hydraulic = 4 * cell / (pi * outer) - outer
    flux = oil / (0.2 * shell * length / (baffles + 1))
    reynolds = flux * hydraulic / 2e-3
    outside = 0.36 * reynolds**0.55 * 34 ** (1 / 3) * 0.13 / hydraulic
    oil_drop = 1.78 * reynolds**-0.19 * flux**2 * shell * (baffles + 1) / (2 * 850 * hydraulic)

    resistance = 1 / outside + outer / bore / inside + tube["wall"] / 45 + 4e-4
    capacity, ratio = oil * 2200, oil * 2200 / (water * 4180)
    decay = exp(-count * pi * outer * length / (resistance * capacity) * hypot(1, ratio))
    effectiveness = 2 / (1 + ratio + hypot(1, ratio) * (1 + decay) / (1 - decay))
    return {
        "duty": effectiveness * capacity * 95 / 1000,
        "pumping": (water * water_drop / 995 + oil * oil_drop / 850) / 700,
        "tube_count": count,
        "water_speed": speed,
    }


def drone(
    motor: Part, propeller: Part, cell: Part, rotors: int, series: int, parallel: int, mass: float
) -> dict[str, float]:
    """A DC motor turns a propeller whose thrust and torque go with the square of its speed, in turns a second."""
    diameter, steepness = 0.0254 * propeller["inches"], propeller["pitch"] / propeller["inches"]
    thrust = (0.045 + 0.14 * steepness) * 1.225 * diameter**4
    torque = (0.008 + 0.075 * steepness**1.2) * 1.225 * diameter**5 / (2 * pi)
    amps, volts = torque * motor["kv"] * pi / 30, 60 / motor["kv"]  # for a speed's square, and for a speed
    weight, supply, pack_ohms = 9.81e-3 * mass, 3.7 * series, cell["ohms"] * series / parallel

    hovering = weight / (rotors * thrust)
    current = amps * hovering + motor["idle_amps"]
    watts = 8 + rotors * current * (volts * sqrt(hovering) + current * motor["ohms"]) / 0.93
    watts += (watts / supply) ** 2 * pack_ohms

    ohms = motor["ohms"] + rotors * pack_ohms
    spare_volts = supply - ohms * motor["idle_amps"]
    flat_out = (sqrt(volts**2 + 4 * ohms * amps * spare_volts) - volts) / (2 * ohms * amps)
    most_amps = min(motor["most_amps"], cell["most_amps"] * parallel / rotors) - motor["idle_amps"]
    return {
        "minutes": 60 * 0.85 * supply * cell["amp_hours"] * parallel / watts,
        "thrust_ratio": max(0, min(flat_out**2, most_amps / amps)) / hovering,
    }


_UPTIMES = (0.9, 0.78, 0.93, 0.85, 0.8, 0.95, 0.82)


def buffers(places: Mapping[int, int]) -> float:
    """A line of Bernoulli machines, by sweeps that fold each machine into its neighbours."""
    forward, backward = list(_UPTIMES), list(_UPTIMES)
    for _ in range(20):
        for gap in sorted(places, reverse=True):
            backward[gap - 1] = _UPTIMES[gap - 1] * (1 - _empty(backward[gap], forward[gap - 1], places[gap]))
        for gap in places:
            forward[gap] = _UPTIMES[gap] * (1 - _empty(forward[gap - 1], backward[gap], places[gap]))
    return 1000 * forward[-1]


def _empty(feeding: float, taking: float, places: int) -> float:
    """How often the buffer between two machines with these uptimes is empty."""
    if abs(feeding - taking) < 1e-9:
        return (1 - feeding) / (places + 1 - feeding)
    odds = feeding * (1 - taking) / (taking * (1 - feeding))
    return (1 - feeding) * (1 - odds) / (1 - feeding / taking * odds**places)
