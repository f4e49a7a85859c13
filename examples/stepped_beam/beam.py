"""A cantilever under its own weight and a load at its tip, by Euler-Bernoulli finite elements."""

import numpy as np

YOUNG = 210e9  # Pa
GRAVITY = 9.81  # m/s2
ELEMENTS = 4  # in a segment


def analyse(section, length, load):
    """The tip's deflection in mm and the largest bending stress in MPa. The first segment is at the wall."""
    rows = [row for row in section.values() for _ in range(ELEMENTS)]
    h = length / ELEMENTS
    # Each node has a deflection, counted downwards, and a slope.
    unit_stiffness = np.array(
        [
            [12, 6 * h, -12, 6 * h],
            [6 * h, 4 * h**2, -6 * h, 2 * h**2],
            [-12, -6 * h, 12, -6 * h],
            [6 * h, 2 * h**2, -6 * h, 4 * h**2],
        ]
    )
    unit_weight = np.array([h / 2, h**2 / 12, h / 2, -(h**2) / 12])
    elements = [
        (
            slice(2 * i, 2 * i + 4),
            YOUNG * row["inertia"] * 1e-8 / h**3 * unit_stiffness,
            GRAVITY * row["mass"] * unit_weight,
        )
        for i, row in enumerate(rows)
    ]

    size = 2 * len(rows) + 2
    stiffness, forces, moves = np.zeros((size, size)), np.zeros(size), np.zeros(size)
    for nodes, own_stiffness, weight in elements:
        stiffness[nodes, nodes] += own_stiffness
        forces[nodes] += weight
    forces[-2] += load
    moves[2:] = np.linalg.solve(stiffness[2:, 2:], forces[2:])  # the wall holds the first node

    moments = [np.abs((own_stiffness @ moves[nodes] - weight)[1::2]).max() for nodes, own_stiffness, weight in elements]
    return {"deflection": 1e3 * moves[-2], "stress": max(moment / row["modulus"] for moment, row in zip(moments, rows))}
