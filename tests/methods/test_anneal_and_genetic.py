"""Tests `anneal` and `genetic`: first what they share, and then the temperature of `anneal`."""

import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import sopt
from sopt.backends.methods.shared.replications import compare

VARIANTS = [
    ("anneal", {}),
    ("anneal", {"schedule": "boltzmann"}),
    ("genetic", {}),
    ("genetic", {"variant": "generational"}),
]
every_variant = pytest.mark.parametrize(("method", "options"), VARIANTS)
both = pytest.mark.parametrize("method", ["anneal", "genetic"])
PEAK = np.array([7, 31, 18, 2])


def model(variables=4, top=40, rest="minimize y", noise=""):
    return sopt.parse(f"var x[i in 1..{variables}] in 0..{top}\nsimulator s(x) {{\n{noise}\nresponse y\n}}\n{rest}")


def bowl(x):
    return float(np.sum((list(x.values()) - PEAK) ** 2))


def egg_box(x):
    """Return a function with thousands of local minima, which is 0 at `PEAK`."""
    offset = list(x.values()) - PEAK
    return float(np.sum(offset**2 / 16 + 10 - 10 * np.cos(np.pi * offset / 2)))


def visits(model, simulate, *arguments, **settings):
    seen = []

    def recording(x, **seed):
        seen.append(tuple(x.values()))
        return simulate(x, **seed)

    return model.solve(*arguments, simulators={"s": recording}, **settings), seen


@every_variant
def test_finds_the_best_of_many_minima(method, options):
    result, seen = visits(model(), egg_box, method, budget=5000, options=options, target=1e-9)
    assert seen[-1] == tuple(PEAK) and result.status == "target"


@both
def test_a_small_budget_beats_ten_times_as_many_random_designs(method):
    random_best = np.sum((np.random.default_rng(0).integers(41, size=(1500, 4)) - PEAK) ** 2, axis=1).min()
    assert visits(model(), bowl, method, budget=150)[0].objective < random_best


@every_variant
def test_a_listed_space_is_used_up(method, options):
    result, seen = visits(model(3, 6), lambda x: hash(tuple(x.values())) % 1000, method, budget=400, options=options)
    assert (result.status, len(seen), len(set(seen))) == ("optimal", 343, 343)


@both
def test_moves_keep_an_equality(method):
    text = "minimize y\nsubject to x[1] + 2 * x[2] + x[3] + x[4] == 89"
    _, seen = visits(model(rest=text), bowl, method, budget=2000, target=0)
    assert all(np.dot(design, [1, 2, 1, 1]) == 89 for design in seen)
    assert seen[-1] == tuple(PEAK)


@every_variant
def test_no_run_costs_more_than_a_design_known_to_work(method, options):
    def sag(levels):
        return sum(load / (1 + level) for load, level in zip((9, 4, 1, 16), levels))

    text = "minimize sum(x[i] for i in 1..4)\nsubject to y <= 2.5"
    result, seen = visits(model(rest=text), lambda x: sag(x.values()), method, budget=500, options=options)
    cheapest = np.inf
    for design in seen:
        assert sum(design) < cheapest
        cheapest = sum(design) if sag(design) <= 2.5 else cheapest
    assert result.objective <= 37  # 36 at (11, 7, 3, 15), just on the limit


@both
def test_a_catalogue_is_searched_by_its_columns(method):
    sizes = random.Random(0).sample(range(2000), 2000)
    rows = "".join(f"p{size}, {size}\n" for size in sizes)
    parts = sopt.parse(f"table t {{\nname, size\n{rows}}}\nvar p in t\nsimulator s(p) {{ response y }}\nminimize y")
    result = parts.solve(method, budget=200, target=0, simulators={"s": lambda p: abs(p["size"] - 333)})
    assert result.design == {"p": "p333"}


@both
def test_it_goes_on_from_the_best_earlier_run(method, tmp_path):
    settings = {"budget": 60, "journal": tmp_path / "runs.db"}
    earlier, _ = visits(model(), bowl, "local", **settings)
    _, seen = visits(model(), bowl, method, **settings)
    assert np.mean(np.equal(seen[:10], list(earlier.design["x"].values()))) > 0.3  # by chance, 1 in 41


@both
def test_designs_are_compared_on_common_seeds(method):
    seeds = []

    def simulate(x, seed):
        seeds.append(seed)
        return bowl(x) + seed % 10_000

    _, seen = visits(model(noise="stochastic"), simulate, method, budget=400, options={"replications": 2})
    assert len(set(seeds[:200])) == 2
    assert min(bowl(dict(enumerate(design))) for design in seen) <= 20


@every_variant
def test_every_worker_has_a_run(method, options, monkeypatch):
    batches = []

    def counting(view, designs, replications):
        batches.append(len(designs))
        return compare(view, designs, replications)

    monkeypatch.setattr("sopt.backends.methods.shared.candidate_pool.compare", counting)
    with ThreadPoolExecutor(4) as pool:
        visits(model(), bowl, method, budget=48, options=options, workers=4, executor=pool)
    assert batches and all(size % 4 == 0 for size in batches)


def test_the_temperature_follows_the_responses_unit():
    plain, scaled = (visits(model(), lambda x, unit=unit: unit * bowl(x), "anneal", budget=300) for unit in (1, 2**-60))
    assert plain[1] == scaled[1]
    assert scaled[0].steps["coolings"][0]["temperature"] == plain[0].steps["coolings"][0]["temperature"] * 2**-60 > 0


def test_a_hotter_walk_stays_higher():
    def height(**options):
        seen = [visits(model(), bowl, "anneal", budget=55, seed=seed, options=options)[1] for seed in range(8)]
        return np.mean(np.sum((np.array(seen)[:, -15:] - PEAK) ** 2, axis=2))

    assert height(acceptance=0) < height(acceptance=0.9) < height(acceptance=0.9, schedule="boltzmann")


def test_annealing_ends_when_fewer_designs_are_left_than_workers():
    model = sopt.parse("var a in 1..5 start 1\nsimulator s(a) { response y }\nminimize y")
    with ThreadPoolExecutor(3) as pool:
        assert model.solve("anneal", simulators={"s": lambda a: -a}, executor=pool).status == "optimal"
