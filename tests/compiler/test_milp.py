"""The MILP against brute force, where huge numbers stand beside ordinary ones."""

import itertools
import random
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest

import sopt
from benchmarks.reliability.milp_sizes import generated
from sopt.backends.explicit.optimum import _by_milp
from sopt.backends.solvers import branch_and_bound, highs


@pytest.mark.parametrize("never", ["1e9", "1e15", "1e20", "1e300"])
@pytest.mark.parametrize("column", ["price", "mass"])
def test_a_huge_number_for_never_hides_no_better_design(compiled, never, column):
    rng = random.Random(never + column)
    for _ in range(4):
        rows = [{"price": rng.randint(100, 99999) / 100, "mass": rng.randint(10, 9999) / 10} for _ in range(8)]
        rows[rng.randrange(8)][column] = never
        lines = "\n".join(f"p{at}, {row['price']}, {row['mass']}" for at, row in enumerate(rows))
        problem, space = compiled(
            f"table parts {{\nname, price, mass\n{lines}\n}}\nvar part[i in 1..4] in parts\n"
            "minimize sum(i * part[i].price for i in 1..4)\n"
            f"subject to sum(part[i].mass for i in 1..4) <= {rng.randint(1200, 2500)}"
        )
        design, proved = _by_milp(problem, space, 20)
        least = problem.explicit_loss(space.listed).min(initial=np.inf)
        assert proved and (problem.exact_loss(design) if design else np.inf) == pytest.approx(least, rel=1e-12)


def test_a_huge_price_in_a_space_too_large_to_list():
    result = sopt.parse(
        "table parts {\nname, price, mass\na, 1e20, 0\nb, 7.01, 1\nc, 5, 2\nd, 3.02, 3\ne, 2, 5\n}\n"
        "var part[i in 1..20] in parts\nminimize sum(part[i].price for i in 1..20)\n"
        "subject to sum(part[i].mass for i in 1..20) <= 45"
    ).solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(15 * 5 + 5 * 3.02))


def test_no_design_on_a_grid_beats_one_that_is_proved_best(compiled):
    rng, proofs = random.Random(0), 0

    def total():
        return " + ".join(
            f"{rng.choice([1, -1, 2, -0.5])} * {term}" for term in rng.sample(["x", "y", "b", "n * n"], 2)
        )

    for _ in range(25):
        text = (
            f"var x in 0.0..4.0{rng.choice(['', ' when b'])}\nvar y in 1.0..3.0\nvar b in bool\nvar n in 0..3\n"
            f"minimize {total()} + {total()}\n"
            f"subject to {rng.choice(['', 'b or ', 'n > 1 implies '])}{total()} {rng.choice(['<=', '>=', '=='])} 2"
        )
        problem, space = compiled(text)
        axes = [d.levels_of(np.arange(17) / 4) if d.continuous else range(d.size) for d in space.domains]
        designs = space.canonical(np.array(list(itertools.product(*axes))))
        least = problem.explicit_loss(designs[space.allowed(designs)]).min(initial=np.inf)
        design, proved = _by_milp(problem, space, 20)
        assert not proved or (problem.exact_loss(design) if design else np.inf) <= least + 1e-9, text
        proofs += proved
    assert proofs > 12


def weighted(numbers):
    return " + ".join(f"{number} * x[{index}]" for index, number in enumerate(numbers))


@pytest.mark.parametrize("seed", range(25))
def test_the_rigorous_search_alone_finds_and_proves_what_brute_force_does(seed):
    program, least = generated(np.random.default_rng(seed))
    if program.is_whole.sum() > 5 or np.isfinite(program.row_high).any():  # These may take long.
        assert branch_and_bound.solve(program, None, 0.02).bound <= least
    else:
        unknowns, bound = branch_and_bound.solve(program, None, 60)
        assert bound == program.cost @ unknowns == least


def test_nine_digit_coefficients_are_proved_rightly():
    gains, costs, wanted = np.array([864562135, 779451673, 877261240, 319698581]), [15, 60, 63, 74], 131534830996
    first = np.indices([101] * 3).reshape(3, -1)
    last = np.maximum(-((gains[:3] @ first - wanted) // gains[3]), 0)
    text = f"var x[i in 0..3] in 0..100\nminimize {weighted(costs)}\nsubject to {weighted(gains)} >= {wanted}"
    result = sopt.parse(text).solve()
    assert (result.status, result.objective) == ("optimal", (costs[:3] @ first + costs[3] * last)[last <= 100].min())


def test_a_knapsack_with_prices_in_cents_is_proved():
    rng = np.random.default_rng(0)
    cents, values = rng.integers(100, 5_000_000, 300), rng.integers(1, 100, 300)
    least = np.r_[0, np.full(values.sum(), 2**50)]  # the cents that each total value takes
    for price, value in zip(cents, values):
        least[value:] = np.minimum(least[value:], least[:-value] + price)
    text = f"var x[i in 0..299] in 0..1\nmaximize {weighted(values)}\nsubject to {weighted(cents / 100)} <= 2000000.01"
    result = sopt.parse(text).solve()
    assert (result.status, result.objective) == ("optimal", np.flatnonzero(least <= 200_000_001).max())


def hard_model():
    rng = np.random.default_rng(77)
    rows, chosen = rng.integers(100, size=(6, 50)), rng.integers(2, size=50)
    limits = "".join(f"subject to {weighted(row)} == {row @ chosen}\n" for row in rows)
    return f"var x[i in 0..49] in 0..1\nminimize sum(x)\n{limits}"


def test_the_time_limit_reaches_the_search_for_a_first_design(monkeypatch):
    allowed, solve = [], highs.solve
    monkeypatch.setattr(highs, "solve", lambda milp, seconds: allowed.append(seconds) or solve(milp, seconds))
    sopt.parse(hard_model() + "simulator s(x) { response y }").solve(time_limit=0.1, simulators={"s": len})
    assert 0 < max(allowed) < 1


def test_ctrl_c_cancels_the_solver(compiled, monkeypatch):
    solvers, load = [], highs.loaded

    def interrupting(milp):
        solvers.append(solver := load(milp))
        signals = [signal.SIGINT]
        solver.cbMipInterrupt += lambda _: signals and signal.pthread_kill(threading.main_thread().ident, signals.pop())
        return solver

    monkeypatch.setattr(highs, "loaded", interrupting)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        _by_milp(*compiled(hard_model()), 60)
    signal.signal(signal.SIGINT, before)
    assert solvers[0].getModelStatus().name == "kInterrupt"


def test_a_simulator_may_set_up_highs_in_its_own_way(compiled):
    def after_ours():
        assert _by_milp(*compiled("var x[i in 0..1] in 0..9\nmaximize sum(x)\nsubject to 2 * x[0] + 3 * x[1] <= 7"), 9)[
            1
        ]
        own = highspy.Highs()
        own.silent()
        own.setOptionValue("threads", 3)
        own.minimize(own.addVariable(lb=1, ub=2))
        return own.getModelStatus().name

    with ThreadPoolExecutor(1) as thread:
        assert thread.submit(after_ours).result() == "kOptimal"
