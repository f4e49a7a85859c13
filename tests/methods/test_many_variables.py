import itertools

import numpy as np
import pytest

import sopt
from sopt.backends.solvers.knapsack import Knapsack, solve_knapsack

PRICES = [1 + i % 5 for i in range(20)]
WEIGHTS = np.random.default_rng(0).uniform(0.2, 1, (3, 20)) ** 3
SIZING = (
    "var x[i in 1..20] in 1..10\nsimulator s(x) {{ response y[j in 1..3] {hint} }}\n"
    "subject to y[j] <= 1.2 for j in 1..3\n"
    + "minimize "
    + " + ".join(f"{price} * x[{i}]" for i, price in enumerate(PRICES, 1))
)


def sizing(x):
    return {"y": dict(enumerate((WEIGHTS @ (1 / np.array(list(x.values())))).tolist(), 1))}


def least_cost():
    sums = (" + ".join(f"{weight:.12f} / x[{i}]" for i, weight in enumerate(row, 1)) for row in WEIGHTS)
    explicit = "\n".join(line for line in SIZING.splitlines() if "y[" not in line)
    return sopt.parse(explicit + "".join(f"\nsubject to {terms} <= 1.2" for terms in sums)).solve().objective


@pytest.mark.parametrize("seed", range(5))
def test_the_knapsack_agrees_with_brute_force(seed):
    rng = np.random.default_rng(seed)
    groups, costs, weights = np.repeat(np.arange(5), 3), rng.normal(size=15), rng.normal(size=(3, 15))
    problem = Knapsack(groups, costs, weights, np.zeros(3), soft=3, excess_cost=10.0)
    choices = np.array(list(itertools.product(range(3), repeat=5))) + 3 * np.arange(5)
    totals = problem.total_costs(costs[choices].sum(axis=1), weights[:, choices].sum(axis=2))
    assert solve_knapsack(problem, lambda items: True).tolist() == choices[totals.argmin()].tolist()


def test_twenty_sizes_come_near_the_least_cost_in_three_runs_each():
    model = sopt.parse(SIZING.format(hint=""))
    assert model.solve(budget=60, simulators={"s": sizing}).objective <= 1.04 * least_cost()


def test_the_first_design_is_the_middle_and_the_dearest_follows():
    text = SIZING.format(hint="").replace("1.2", "0.7")
    first, second = sopt.parse(text).solve(budget=8, simulators={"s": sizing}).history[:2]
    assert {first[f"x[{i}]"] for i in range(1, 21)} in ({5}, {6})
    assert {second[f"x[{i}]"] for i in range(1, 21)} == {10}


def test_a_wrong_sign_gets_a_warning_and_a_feasible_answer():
    model = sopt.parse(SIZING.format(hint="rises with x"))
    with pytest.warns(UserWarning, match="says that y rises with x, but in the runs it falls"):
        result = model.solve(budget=45, simulators={"s": sizing})
    assert result.feasible


@pytest.mark.filterwarnings("error")
def test_a_right_sign_gets_no_warning_and_saves_runs():
    # Rounding differs between processors and can turn one search, so this takes several, and ends them early.
    def mean_cost(hint):
        model = sopt.parse(SIZING.format(hint=hint))
        return np.mean([model.solve(budget=19, seed=seed, simulators={"s": sizing}).objective for seed in range(6)])

    assert mean_cost("falls with x") < mean_cost("")


def test_two_variables_that_matter_are_found_among_sixty():
    model = sopt.parse("var x[i in 1..60] in 0..20\nsimulator s(x) { response y }\nminimize y")
    result = model.solve(budget=60, target=2, simulators={"s": lambda x: (x[7] - 3) ** 2 + (x[41] - 18) ** 2})
    assert result.status == "target"
