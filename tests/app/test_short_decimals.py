"""Trials for use by hand have few digits, and still meet the explicit constraints."""

import math

import numpy as np
import pytest

import sopt
from sopt.backends.methods.registry import METHODS
from sopt.backends.space import Space
from sopt.backends.space.decimals import shortened
from sopt.compiler.compile import compile_model

MIXTURE = """
    var a in 0.0..1.0
    var b in 0.0..1.0
    var c in 0.0..1.0
    var heat in 20.0..80.0
    var dose in 1e-6..1e-1 log
    simulator lab(a, b, c, heat, dose) { response y }
    subject to %s
    minimize y
"""


def y(a, b, c, heat, dose):
    return (a - 0.7) ** 2 + (b - 0.6) ** 2 + c + (heat / 70 - 1) ** 2 + (math.log10(dose) + 3) ** 2 / 9


def mixture(rule):
    problem = compile_model(MIXTURE % rule)
    return problem, Space(problem.variables, problem.explicit_constraints)


def is_short(design, digits=4):
    shares = all(design[name] == round(design[name], digits) for name in "abc")
    return (
        shares
        and design["heat"] == round(design["heat"], digits - 2)
        and design["dose"] == float(f"{design['dose']:.4g}")
    )


@pytest.mark.parametrize("method", METHODS)
def test_every_method_asks_for_short_values_and_gets_on(method):
    study = sopt.parse(MIXTURE % "a + b + c == 1").study(method)
    designs = []
    for _ in range(6):
        for trial in study.ask_batch(3):
            designs.append(trial.design)
            study.tell(trial, y(**trial.inputs))
    assert len({tuple(design.values()) for design in designs}) == 18 and all(map(is_short, designs))
    assert all(design["a"] + design["b"] + design["c"] == pytest.approx(1, abs=1e-12) for design in designs)
    assert study.result().design == min(designs, key=lambda design: y(**design))


@pytest.mark.parametrize(
    "rule", ["2 * a + 3 * b + 7 * c == 3", "a ** 2 + b ** 2 <= 0.5", "a + b <= 1 / 3 and c >= heat / 90"]
)
def test_rounding_breaks_no_constraint(rule):
    problem, space = mixture(rule)
    for design in space.sample(20, np.random.default_rng(0)).tolist():
        assert space.allows(short := shortened(space, tuple(design))) and is_short(problem.labelled(short), 5)


@pytest.mark.parametrize(("shares", "zeros"), [((1, 1 / 3, 0), 1), ((0, 0, 3 / 7), 0), ((1 / 3, 7 / 9, 0), 1)])
def test_a_value_leaves_the_end_of_its_range_only_if_it_must(shares, zeros):
    problem, space = mixture("2 * a + 3 * b + 7 * c == 3")
    values = (*shares, 50, 0.001)
    design = tuple(int(domain.levels_of(np.array([value]))[0]) for domain, value in zip(space.domains, values))
    short = problem.labelled(shortened(space, design))
    found = [short[name] for name in "abc"]
    assert is_short(short) and np.dot(found, [2, 3, 7]) == pytest.approx(3, abs=1e-12)
    assert found == pytest.approx(shares, abs=1e-3) and found.count(0) >= zeros


def test_a_plate_shares_its_short_values():
    study = sopt.parse(MIXTURE % "a + b + c == 1").study()
    for _ in range(3):
        trials = study.ask_batch(4, same=["a", "heat"])
        assert len(trials) == 4 and len({(trial.design["a"], trial.design["heat"]) for trial in trials}) == 1
        assert all(is_short(trial.design) for trial in trials)
        for trial in trials:
            study.tell(trial, y(**trial.inputs))


def test_a_method_that_retraces_its_steps_finds_the_rounded_runs(desk):
    text = "var x in 0.0..1.0\nvar z in 0.0..1.0\nsimulator s(x, z) { response y }\nminimize y"
    seen = set()
    for _ in range(12):
        study = sopt.parse(text).study("local", journal="j.db")
        study.tell(trial := study.ask(), (trial.design["x"] - 0.31) ** 2 + (trial.design["z"] - 0.77) ** 2)
        seen.add((trial.design["x"], trial.design["z"]))
    assert len(seen) == 12 and all(value == round(value, 4) for pair in seen for value in pair)


@pytest.mark.parametrize("method", METHODS)
def test_a_batch_ends_when_all_inputs_that_are_left_are_out(method):
    text = 'var x in 1..5\nvar k in 1..3\nsimulator b[s in {"w", "x"}](x, s) { response y }\nminimize max(y) + k'
    study, inputs = sopt.parse(text).study(method), []
    while trials := study.ask_batch(4):
        for trial in trials:
            inputs.append(tuple(trial.inputs.values()))
            study.tell(trial, (trial.inputs["x"] - 2) ** 2 + (trial.inputs["s"] == "x"))
    assert len(inputs) == len(set(inputs)) and study.result().design == {"x": 2, "k": 1}
