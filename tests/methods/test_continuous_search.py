import itertools
import math

import pytest

import sopt


def solve(text, simulate, **settings):
    return sopt.parse(text).solve(simulators={"s": simulate}, **settings)


def test_a_mixed_bowl_is_found_to_many_digits_and_no_run_repeats_another():
    def bowl(a, b, c, n):
        return (a - 0.3) ** 2 + 3 * (b + 1.1) ** 2 + (c - 2.5) ** 2 + (a - 0.3) * (c - 2.5) + 0.2 * (n - 7) ** 2

    text = "".join(f"var {name} in -4.0..4.0\n" for name in "abc") + "var n in 1..12\n"
    result = solve(text + "simulator s(a, b, c, n) { response y }\nminimize y", bowl, budget=35)
    assert result.objective < 1e-6
    runs = [[run[name] for name in "abcn"] for run in result.history]
    assert min(itertools.starmap(math.dist, itertools.combinations(runs, 2))) > 1e-7


def test_a_mixture_reaches_a_face_of_its_simplex():
    def bowl(x):
        return sum((share - best) ** 2 for share, best in zip(x.values(), (0.5, 0.3, 0.2, -0.1, 0.0)))

    text = "var x[i in 1..5] in 0.0..1.0\nsubject to sum(x) == 1\nsimulator s(x) { response y }\nminimize y"
    assert solve(text, bowl, budget=40, target=0.0101).status == "target"


def test_two_log_variables_are_found_by_ratios():
    text = "var a in 1e-9..1.0 log\nvar b in 1.0..1e6 log\nsimulator s(a, b) { response y }\nminimize y"
    design = solve(text, lambda a, b: math.log(a / 3e-7) ** 2 + math.log(b / 4000) ** 2, budget=16).design
    assert design == {"a": pytest.approx(3e-7, rel=0.01), "b": pytest.approx(4000, rel=0.01)}


def test_two_active_limits_are_followed_to_their_corner():
    def beam(w, h):
        return {"stress": 600 / (w * h**2) - 75, "slenderness": h / w - 2}

    text = "var w in 0.2..5.0\nvar h in 0.2..5.0\nsimulator s(w, h) {\nresponse stress\nresponse slenderness\n}\n"
    result = solve(text + "minimize w * h\nsubject to stress <= 0\nsubject to slenderness <= 0", beam, budget=18)
    assert result.objective == pytest.approx(2 * 2 ** (2 / 3), rel=1e-4)
