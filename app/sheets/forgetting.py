"""Sets results aside, and cancels trials that are out."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping

from sopt.common.errors import Error
from sopt.runtime.journal import Journal
from sopt.runtime.observations.runs import Run, mean_of
from sopt.text.wording import first_few, show

ForgetCommand = Callable[[Iterable[int]], str]  # It spells out how the user can forget these trials.


def forget(journal: Journal, numbers: Iterable[int]) -> list[str]:
    """Forget all of these trials or none, and return a sentence on each."""
    runs, out = {run.number: run for run in journal.runs()}, {request.number for request in journal.out()}
    asked = {request.number for request in journal.asked()}
    sentences = {}
    for number in numbers:
        if number in out:
            sentences[number] = f"Cancelled trial {number}."
        elif number in runs:
            verb = "Already set aside:" if runs[number].forgotten else "Set aside"
            sentences[number] = f"{verb} {described(runs[number])}."
        elif number in asked:
            sentences[number] = f"Already cancelled: trial {number}."
        else:
            known = f"its trials run up to {journal.last_number()}" if runs or asked else "it has none yet"
            raise Error(f"the journal has no trial {number}: {known}. Nothing was forgotten.")
    journal.forget(sentences)
    return list(sentences.values())


def described(run: Run) -> str:
    results = {label: mean_of(value) for label, value in run.reading.values.items()}
    return f"trial {run.number} ({_shortened(run.design)}: {_shortened(results) or run.reading.outcome})"


def _shortened(values: Mapping[str, object]) -> str:
    return first_few((f"{name} = {show(value, 10)}" for name, value in values.items() if value is not None), 8)
