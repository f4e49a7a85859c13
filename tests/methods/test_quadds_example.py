"""The stepped beam, against beam theory and brute force."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import sopt

FOLDER = Path(__file__).parents[2] / "examples" / "stepped_beam"
TUBES = np.genfromtxt(FOLDER / "sections.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")[1:]
MASS, INERTIA, MODULUS = (TUBES[column].astype(float) for column in ("mass", "inertia", "modulus"))


def by_beam_theory(rows):
    """Deflection by the unit-load method, and stress, for segments of 1 m under 6 kN."""
    shear, moment, deflection, stress = 6000, 0, 0, 0
    for from_tip, row in enumerate(rows[::-1]):
        weight = 9.81 * MASS[row]
        work = moment * (from_tip + 1 / 2) + shear * (from_tip / 2 + 1 / 3) + weight * (from_tip / 6 + 1 / 8)
        deflection = deflection + work / (2.1 * INERTIA[row])
        shear, moment = shear + weight, moment + shear + weight / 2
        stress = np.maximum(stress, moment / MODULUS[row])
    return deflection, stress


def test_the_catalogue_is_what_its_script_computes():
    assert runpy.run_path(FOLDER / "sections.py")["catalogue"]() == (FOLDER / "sections.csv").read_text()


@pytest.mark.parametrize("seed", [0, 1])
def test_quadds_ends_at_the_optimum_of_all_million_designs(seed):
    every = np.ix_(*[range(len(TUBES))] * 4)
    deflection, stress = by_beam_theory(every)
    weight = np.where((deflection <= 30) & (stress <= 160), sum(MASS[rows] for rows in every), np.inf)
    best = np.unravel_index(weight.argmin(), weight.shape)

    result = sopt.load(FOLDER / "beam.sopt").solve("quadds", seed=seed)
    assert list(result.design["section"].values()) == list(TUBES["name"][list(best)])
    assert [result.objective, weight[best]] == pytest.approx([78.38, 78.38])
    assert result.responses["deflection"].mean == pytest.approx(deflection[best])
    assert result.responses["stress"].mean == pytest.approx(stress[best])
