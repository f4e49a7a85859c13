"""`model.study()`."""

import math
import pickle

import pytest

import sopt
from sopt.backends.methods.registry import METHODS


def model(lines="", top=9):
    variables = f"var a in 0..{top}\nvar b in 0..{top}"
    return sopt.parse(f"{variables}\nsimulator sim(a, b) {{\n{lines}\nresponse y\n}}\nminimize y")


def bowl(a, b):
    return (a - 2) ** 2 + (b - 1) ** 2


@pytest.mark.parametrize("method", METHODS)
def test_one_at_a_time_it_ends_at_the_optimum(method):
    study, seen = model(top=3).study(method), []
    while trial := study.ask():
        assert (trial.simulator, trial.inputs, trial.seed) == ("sim", trial.design, None)
        seen.append(tuple(trial.design.values()))
        study.tell(trial, {"y": bowl(**trial.inputs)})
    result = study.result()
    assert result.design == {"a": 2, "b": 1} and result.status in ("optimal", "converged")
    assert len(set(seen)) == len(seen) == result.runs == len(result.history)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("lines", ["", "stochastic"])
def test_trials_may_overlap_and_come_back_in_any_order(method, lines):
    study = model(lines, top=30).study(method)
    out = [study.ask() for _ in range(4)]
    trials = list(out)
    for turn in range(8):
        trial = out.pop(turn % 3)
        study.tell(trial, bowl(**trial.inputs) + (trial.seed or 0) % 3)
        trials.append(study.ask())
        out.append(trials[-1])
    assert len({(*trial.design.values(), trial.seed) for trial in trials}) == 12
    assert study.result().runs == 8


def test_a_trial_that_never_comes_back_does_not_hold_up_a_batch_method():
    study = model(top=30).study("local")
    first, _forgotten = study.ask(), study.ask()
    study.tell(first, bowl(**first.inputs))
    while trial := study.ask():
        study.tell(trial, bowl(**trial.inputs))
    assert study.result().objective == 0 and study.result().runs < 100


def test_a_slip_in_telling_loses_nothing():
    study = model().study("anneal")
    trial = study.ask()
    assert study.result().design is None
    for result, said in (({"Y": 1}, "did you mean 'Y'"), ({}, "missing"), ("1", "not a number"), (None, "NaN")):
        with pytest.raises(sopt.Error, match=said):
            study.tell(trial, result)
    for stranger in (model(top=3).study("local").ask(), 99, "1", None):
        with pytest.raises(sopt.Error, match="trial"):
            study.tell(stranger, 1)
    study.tell(trial, sopt.Estimate(3, 0.5, 10))
    with pytest.raises(sopt.Error, match="told already"):
        study.tell(trial, 4)
    assert (study.result().runs, study.result().responses["y"].stderr) == (1, 0.5)


def test_failed_and_infeasible_runs_can_be_told():
    study = model().study("anneal")
    for result in (math.nan, {"y": math.nan}, OSError("flask broke"), math.inf, sopt.Infeasible("it boils")):
        study.tell(study.ask(), result)
    history = study.result().history
    assert [row["_outcome"] for row in history] == ["failed"] * 3 + ["infeasible"] * 2
    assert (history[2]["_message"], history[4]["_message"]) == ("flask broke", "it boils")


def test_a_failed_trial_is_given_again_while_it_has_retries():
    study = model("retries 1").study("anneal")
    trials = []
    for _ in range(3):
        trials.append(study.ask())
        study.tell(trials[-1], math.nan)
    assert trials[0].design == trials[1].design != trials[2].design


def test_studies_and_solves_share_a_journal(tmp_path):
    journal = tmp_path / "j.db"
    one, other = (model().study("anneal", journal=journal) for _ in range(2))
    trials = [study.ask() for study in (one, other, one, other)]
    assert len({str(trial.design) for trial in trials}) == len({trial.number for trial in trials}) == 4
    other.tell(pickle.loads(pickle.dumps(trials[0])), 50)
    model().study(journal=journal).tell(trials[1].number, -1)
    assert (one.result().runs, one.result().objective) == (2, -1)
    seen = []
    solved = model().solve(
        "anneal", 3, simulators={"sim": bowl}, journal=journal, callback=lambda _: seen.append(one.result())
    )
    assert solved.objective == -1 and len(seen) == 3
    one.tell(trials[2], -2)
    assert other.result().runs == 3
    assert [path.name for path in tmp_path.iterdir()] == ["j.db"]


def test_an_interrupted_ask_does_not_end_the_study(monkeypatch):
    study = model().study("local")
    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr("sopt.runtime.search.stages.one_thread", lambda: (_ for _ in ()).throw(KeyboardInterrupt))
        study.ask()
    assert study.ask() is not None
