"""Batches of trials from the default method."""

import collections
import math

import numpy as np
from scipy.spatial.distance import pdist

import sopt

CUBE = "var a in 0.0..1.0\nvar b in 0.0..1.0\nvar c in 0.0..1.0\nsimulator s(a, b, c) { response y }\nmaximize y"


def hill(a, b, c):
    return 50 * math.exp(-4 * math.dist((a, b, c), (0.3, 0.8, 0.5)) ** 2)


def test_a_batch_holds_no_twins():
    study = sopt.parse(CUBE).study()
    study.add([dict(zip("abc", x), y=hill(*x)) for x in np.random.default_rng(1).random((50, 3)).round(2)])
    assert pdist([list(trial.design.values()) for trial in study.ask_batch(8)], "chebyshev").min() > 1e-3


def test_the_first_batch_tries_every_label():
    labels = ", ".join(f'"m{number}"' for number in range(10))
    text = f"var metal in {{{labels}}}\nvar heat in 20..90\nsimulator s(metal, heat) {{ response y }}\nmaximize y"
    assert len({trial.design["metal"] for trial in sopt.parse(text).study().ask_batch(10)}) == 10


def test_under_noise_no_design_takes_more_than_three_wells():
    rng = np.random.default_rng(0)
    text = "var a in 0..8\nvar b in 0..8\nsimulator s(a, b) {\nstochastic\nresponse y\n}\nmaximize y"
    study = sopt.parse(text).study()
    study.add(
        [
            {"a": a, "b": b, "y": hill(a / 8, b / 8, 0.5) + rng.normal(0, 4)}
            for a, b in rng.integers(9, size=(30, 2)).tolist()
        ]
    )
    copies = collections.Counter(tuple(trial.design.values()) for trial in study.ask_batch(12))
    assert copies.total() == 12 and max(copies.values()) <= 3


def test_a_best_design_on_a_bound_is_not_run_again_in_all_but_name():
    text = "var gap in 0.0..3.0\nsimulator s(gap) { response y }\nminimize y"
    gaps = [
        run["gap"] for run in sopt.parse(text).solve(budget=15, simulators={"s": lambda gap: (gap + 1) ** 2}).history
    ]
    assert 0 in gaps and not any(0 < gap < 1e-4 for gap in gaps)
