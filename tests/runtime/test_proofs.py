"""`optimal` and `infeasible` against brute force, on random small models."""

import itertools
import math
import random

import pytest

import sopt

INPUTS = [
    {"one": "a, b, c"},
    {"one": "a, b"},
    {"one": "p = a * b, c"},
    {"one": "a, b", "two": "b, c"},
    {"one": "p = a + c", "two": "b"},
]
OBJECTIVES = ["3 * a + 2 * b - c", "y + a", "y * z - c", "a * b - 2 * c"]
EXPLICIT = ["a >= 0", "a + b + c <= 6", "a != b", "a + c == 3"]


def case(seed):
    rng = random.Random(seed)
    inputs, objective, explicit = rng.choice(INPUTS), rng.choice(OBJECTIVES), rng.choice(EXPLICIT)
    sense, limit, mishaps = rng.choice(["minimize", "maximize"]), rng.choice([-1, 2, 5, 9]), rng.choice([0, 0, 1, 2])
    responses = {"one": "y", "two": "z"} if len(inputs) > 1 else {"one": "y\nresponse z"}
    text = "\n".join(
        [
            *(f"var {name} in 0..3" for name in "abc"),
            *(f"simulator {name}({inputs[name]}) {{\nresponse {responses[name]}\n}}" for name in inputs),
            f"{sense} {objective}\nsubject to y + z <= {limit}\nsubject to {explicit}",
        ]
    )

    def simulate(**given):
        draw = random.Random(f"{seed} {sorted(given.items())}")
        if mishaps and draw.random() < 0.15:
            return dict.fromkeys("yz", math.inf if mishaps == 1 else math.nan)
        return {"y": draw.randrange(6), "z": draw.randrange(6)}

    sign, losses, hidden = 1 if sense == "minimize" else -1, [], []
    for values in itertools.product(range(4), repeat=3):
        names = dict(zip("abc", values))
        if not eval(explicit, names):
            continue
        for box, response in zip(itertools.cycle(inputs), "yz"):
            parts = [part.partition("=") for part in inputs[box].split(",")]
            names[response] = simulate(**{n.strip(): eval(e or n, names) for n, _, e in parts})[response]
        if math.isnan(names["y"] + names["z"]):
            hidden.append(-math.inf if "y" in objective else sign * eval(objective, names))
        elif names["y"] + names["z"] <= limit:
            losses.append(sign * eval(objective, names))
    best = min(losses, default=math.inf)
    status = "converged" if any(loss < best for loss in hidden) else "optimal" if losses else "infeasible"
    return sopt.parse(text), dict.fromkeys(inputs, simulate), status, sign * best


@pytest.mark.parametrize("seed", range(60))
def test_the_status_and_the_optimum_are_those_of_brute_force(seed, tmp_path):
    model, simulators, status, best = case(seed)
    settings = {"simulators": simulators, "journal": tmp_path / "j.db", "budget": 200}
    result = model.solve(["anneal", "genetic"][seed % 2], **settings)
    assert result.status == status
    assert result.feasible == math.isfinite(best) and (not result.feasible or result.objective == best)
    again = model.solve("local", **settings)
    assert (again.status, again.feasible, again.new_runs) == (status, result.feasible, 0)
    assert not again.feasible or again.objective == best


def test_a_large_space_is_proved_by_its_explicit_cost_alone():
    text = "var x[i in 1..3] in 0..1000000\nsimulator s(x) { response y }\nminimize sum(x[i] for i in 1..3)"
    result = sopt.parse(text.replace("0000\n", "0000 start 1\n") + "\nsubject to y >= 2").solve(
        "anneal", simulators={"s": lambda x: x[1] + 2 * x[2]}
    )
    assert (result.status, result.design) == ("optimal", {"x": {1: 0, 2: 1, 3: 0}})


def test_a_large_space_is_never_called_used_up():
    text = "var x in 0..1000000000\nsimulator s(x) { response y }\nminimize y"
    assert sopt.parse(text).solve("local", simulators={"s": lambda x: 1}).status == "converged"


def test_explicit_parts_alone_need_no_run():
    text = "var x in 0..9\nsimulator s(x) { response y }\nminimize y\nsubject to x >= 5\nsubject to x <= 3"
    result = sopt.parse(text).solve()
    assert (result.status, result.runs, result.design) == ("infeasible", 0, None)
    result = sopt.parse("var x in 0..9\nmaximize x * (7 - x) + x").solve()
    assert (result.status, result.runs, result.design) == ("optimal", 0, {"x": 4})


@pytest.mark.parametrize(("base", "status"), [(10**14, "optimal"), (10**18, "converged")])
def test_one_unit_of_a_huge_cost_counts(base, status):
    model = sopt.parse(
        f"var x in 0..9 start 9\nsimulator s(x) {{ response y }}\nminimize {base} + x\nsubject to y >= 3"
    )
    result = model.solve("anneal", simulators={"s": lambda x: x})
    assert result.status == status and (status != "optimal" or result.design == {"x": 3})
