"""Simulators of circuits and thin films, by textbook formulas."""

from collections.abc import Mapping
from math import pi
from typing import Any

import numpy as np


def amplifier(
    transistor: Mapping[str, Any], upper: float, lower: float, collector: float, bypassed: float, unbypassed: float
) -> dict[str, float]:
    """In volts, milliamps and kilohms, from a source of 0.6 into a load of 22."""
    supply, source, beta = 12, 0.6, transistor["beta"]
    divider, emitter, load = _parallel(upper, lower), bypassed + unbypassed, _parallel(collector, 22)

    def bias(beta: float, drop: float) -> float:
        wanted = (supply * lower / (upper + lower) - drop) / (emitter + (divider + emitter) / beta)
        return min(max(wanted, 1e-3), (supply - 0.2) / (collector + emitter))

    current = bias(beta, 0.65)
    intrinsic = 0.026 / current
    impedance = _parallel(divider, beta * (intrinsic + unbypassed))
    stage_gain = load / (intrinsic + unbypassed)
    diffusion_pf = 1000 / (2 * pi * transistor["transit_mhz"] * (intrinsic + unbypassed))
    input_pf = diffusion_pf + transistor["feedback_pf"] * (1 + stage_gain)
    return {
        "supply": current + supply / (upper + lower),
        "gain": stage_gain * impedance / (impedance + source),
        "swing": min(current * load, supply - 0.2 - current * (collector + emitter)),
        "drift": (bias(1.5 * beta, 0.57) - bias(0.6 * beta, 0.73)) / current,
        "bandwidth": 1000 / (2 * pi * _parallel(source, impedance) * input_pf),
    }


def _parallel(one: float, other: float) -> float:
    return one * other / (one + other)


_RADIANS_A_SECOND = 2e6 * pi * np.array([*np.linspace(0.5, 10, 20), 20])
_COIL_QUALITY = 60


def ladder_filter(shunt: Mapping[int, float], series: Mapping[int, float]) -> dict[str, float]:
    """Works back from 1 V across the load to the source's voltage."""
    volts, amps = np.ones(len(_RADIANS_A_SECOND), complex), np.full(len(_RADIANS_A_SECOND), 1 / 50, complex)
    for rung in sorted(shunt, reverse=True):
        volts += amps * (1j + 1 / _COIL_QUALITY) * _RADIANS_A_SECOND * 1e-6 * series.get(rung, 0)
        amps += volts * 1j * _RADIANS_A_SECOND * 1e-12 * shunt[rung]
    losses = 20 * np.log10(np.abs(volts + 50 * amps) / 2)
    return {"worst_loss": float(losses[:-1].max()), "rejection": float(losses[-1])}


_INDICES = {"MgF2": 1.38, "SiO2": 1.46, "Al2O3": 1.63, "ZrO2": 2.05, "TiO2": 2.35}
_WAVELENGTHS = np.linspace(420, 680, 14)


def coating(material: Mapping[int, str], nanometres: Mapping[int, int]) -> float:
    """Carries the optical admittance of the glass up through each layer, at normal incidence."""
    admittance = np.full(len(_WAVELENGTHS), 1.52, complex)
    for layer in sorted(material, reverse=True):
        index = _INDICES[material[layer]]
        turn = 1j * np.tan(2 * pi * index * nanometres[layer] / _WAVELENGTHS)
        admittance = index * (admittance + index * turn) / (index + admittance * turn)
    return float(100 * np.mean(np.abs((1 - admittance) / (1 + admittance)) ** 2))
