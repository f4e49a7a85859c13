"""The expected improvement of a standard normal variable, as a logarithm (Ament et al., 2023)."""

from __future__ import annotations

import numpy as np
from scipy.special import erfcx, ndtr

from sopt.compiler.arrays import Floats


def log_expected_excess(z: Floats) -> Floats:
    """Return log E[max(z - Z, 0)] for a standard normal Z, accurate far into the tail."""
    near, far = np.maximum(z, -5.0), np.clip(-z, 5.0, 1e150)
    direct = near * ndtr(near) + np.exp(-(np.minimum(near, 40) ** 2) / 2) / np.sqrt(2 * np.pi)
    ratio = np.where(far < 1e3, 1 - far * np.sqrt(np.pi / 2) * erfcx(far / np.sqrt(2)), 1 / far**2)
    tail = np.log(np.maximum(ratio, 1e-300) / np.sqrt(2 * np.pi)) - far**2 / 2
    return np.asarray(np.where(z > -5, np.log(direct), tail))
