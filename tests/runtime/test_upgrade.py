"""A solve that has finished makes no new run when it is repeated, whichever version finished it."""

import dataclasses
import json
import shutil

import pytest
from finished_solves import ANSWERS, CASES, JOURNAL, solve

from sopt.backends.methods.anneal import Anneal
from sopt.backends.methods.options import options_of
from sopt.backends.methods.registry import METHODS, method_class

RELEASED = json.loads(ANSWERS.read_text())


@pytest.fixture
def journal(tmp_path):
    return shutil.copy(JOURNAL, tmp_path / "j.db")


@pytest.fixture
def no_methods(monkeypatch):
    """However a method has changed, it must not be asked."""
    for name in METHODS:
        monkeypatch.setattr(method_class(name), "propose", None)


@pytest.mark.parametrize("name", [name for name in CASES if name != "false_claim"])
def test_a_solve_of_the_first_release_gives_its_answer_again(journal, no_methods, name):
    for _ in range(2):
        result, expected = solve(name, journal).to_dict(), RELEASED[name]
        assert result["new_runs"] == 0
        assert {key: result[key] for key in expected} == expected | {"objective": pytest.approx(expected["objective"])}


def test_a_false_claim_of_the_first_release_is_not_repeated(journal):
    result = solve("false_claim", journal)
    assert RELEASED["false_claim"]["feasible"] and not result.feasible


def test_a_changed_default_does_not_begin_a_new_solve(journal, no_methods, monkeypatch):
    field = next(field for field in dataclasses.fields(Anneal) if field.name == "acceptance")
    monkeypatch.setattr(field, "metadata", {"option": options_of(Anneal)["acceptance"]._replace(default=0.9)})
    assert solve("noisy_anneal_budget", journal).new_runs == 0


def test_a_larger_budget_goes_on_from_the_first_release(journal):
    result = solve("genetic_ties", journal, budget=35)
    assert (result.runs, result.new_runs) == (35, 5)


@pytest.mark.parametrize("name", ["local_converged", "noisy_local_converged", "noisy_target"])
def test_a_solve_of_today_is_repeated_without_its_method(tmp_path, request, name):
    first = solve(name, tmp_path / "j.db").to_dict()
    request.getfixturevalue("no_methods")
    assert solve(name, tmp_path / "j.db").to_dict() == first | {"new_runs": 0}


def test_a_test_of_the_first_release_keeps_the_risk_that_it_was_made_with(journal):
    """This solve's answer passed its second test, which had a risk of 1.2 % then, and would have 0.83 % today."""
    for _ in range(2):
        assert solve("noisy_anneal_budget", journal)._solution.answer.chosen.risk == 0.012
