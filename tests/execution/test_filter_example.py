import math
import shutil
from pathlib import Path

import pytest

import sopt

pytestmark = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
FOLDER = Path(__file__).parents[2] / "examples" / "filter"


def ideal_gain(hertz, r1, r2, c1, c2):
    """The textbook Sallen-Key response in dB, for kilohms and nanofarads."""
    s = 2j * math.pi * hertz * 1e-6
    return -20 * math.log10(abs(1 + s * c2 * (r1 + r2) + s * s * r1 * r2 * c1 * c2))


def test_the_chosen_filter_meets_its_limits_by_the_textbook_too():
    result = sopt.load(FOLDER / "filter.sopt").solve(budget=30)
    assert result.feasible
    assert result.objective == pytest.approx(ideal_gain(5000, **result.design), abs=0.3)
    assert ideal_gain(1000, **result.design) >= -1.1
    assert max(ideal_gain(hertz, **result.design) for hertz in range(10, 10_000, 10)) <= 0.6
    assert result.objective >= -27.093  # the best of all designs


def test_the_readmes_answer_is_the_best_with_its_capacitors():
    text = (FOLDER / "filter.sopt").read_text() + "\nsubject to c1 == 22 and c2 == 3.3 and r2 >= 39"
    result = sopt.parse(text, folder=FOLDER).solve(budget=30)
    assert result.design == {"r1": 6.8, "r2": 47, "c1": 22, "c2": 3.3}
    assert result.objective == pytest.approx(-27.09, abs=0.01)
