import pytest

import sopt
from sopt.backends.methods import auto


@pytest.fixture(autouse=True)
def short_head_start(monkeypatch):
    monkeypatch.setattr(auto, "_HEAD_START", 6)


def solve(variables, levels, budget):
    text = f"var x[i in 1..{variables}] in 1..{levels}\nsimulator s(x) {{ response y }}\nminimize y"
    return sopt.parse(text).solve(budget=budget, simulators={"s": lambda x: sum((v - 3) ** 2 for v in x.values())})


@pytest.mark.parametrize(
    ("variables", "levels", "budget", "method", "reason"),
    [
        (3, 50, 10, "bayes", "runs are few"),
        (150, 5, 10, "bayes", "runs are few"),
        (1001, 5, 10, "anneal", "1,001 variables are too many"),
        (4, 50, 1200, "anneal", "runs are many"),
    ],
)
def test_it_chooses_and_says_why(variables, levels, budget, method, reason):
    result = solve(variables, levels, budget)
    assert (result.method, result.runs) == (method, budget)
    assert reason in str(result)


def test_a_budget_that_covers_the_space_runs_all_of_it():
    result = solve(3, 9, budget=1000)
    assert (result.status, result.runs, result.objective) == ("optimal", 729, 0)
    assert "only 729 allowed" in str(result)
