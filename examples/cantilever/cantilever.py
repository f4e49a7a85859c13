"""A stepped cantilever of hollow square segments, loaded at its tip."""

import random


def measure(height: dict[int, int], segments: dict[int, dict[str, float]], noise: float, seed: int) -> float:
    """The tip's deflection as a share of what is allowed, with a relative error."""
    deflection = sum(segment["flex"] / height[number] ** 3 for number, segment in segments.items())
    return random.Random(seed).gauss(deflection, noise * deflection)
