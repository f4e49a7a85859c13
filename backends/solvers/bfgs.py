"""Minimises several smooth functions at once by BFGS, for a fixed number of evaluations.

The functions are so small that Python's overhead is most of their cost. So it pays to evaluate all of them in one
call, which SciPy's solvers cannot do. A step that gains nothing is not taken, but still teaches the curvature.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sopt.compiler.arrays import Floats

_LONGEST_STEP, _FIRST_SCALE, _CONVERGED = 1.5, 0.3, 0.02


def minimise_each(functions: Callable[[Floats], tuple[Floats, Floats]], starts: Floats, steps: int) -> Floats:
    """Return the best row that is found from each start. `functions` gives a value and a gradient for each row."""
    points, (values, gradients) = starts, functions(starts)
    reach = np.full((len(points), 1), _LONGEST_STEP)
    left, right = np.zeros((2, len(points), 2 * steps, points.shape[1]))  # The inverse Hessian is a I + left' right.

    def inverse_hessian_times(vectors: Floats) -> Floats:
        return np.asarray(_FIRST_SCALE * vectors + (left.mT @ (right @ vectors[..., None]))[..., 0])

    for count in range(steps):
        step = -inverse_hessian_times(np.nan_to_num(gradients))
        if np.all(np.vecdot(step, gradients) > -_CONVERGED):
            break
        lengths = np.abs(step).max(axis=1, keepdims=True) + 1e-300
        step *= np.minimum(1, reach / lengths)
        new_values, new_gradients = functions(points + step)
        change = np.where(np.isfinite(new_gradients), new_gradients - gradients, 0)
        curvature, bent = np.vecdot(step, change)[:, None], inverse_hessian_times(change)
        rate = np.where(curvature > 1e-3 * np.abs(np.vecdot(step, gradients))[:, None], 1 / (curvature + 1e-300), 0)
        left[:, 2 * count], right[:, 2 * count] = (
            step,
            rate * ((1 + rate * np.vecdot(change, bent)[:, None]) * step - bent),
        )
        left[:, 2 * count + 1], right[:, 2 * count + 1] = bent, -rate * step
        gains = (new_values < values)[:, None]
        reach = np.where(gains, np.minimum(2 * reach, _LONGEST_STEP), 0.4 * np.minimum(reach, lengths))
        points, gradients = np.where(gains, points + step, points), np.where(gains, new_gradients, gradients)
        values = np.fmin(values, new_values)
    return points
