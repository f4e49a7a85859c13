"""Sets results aside, and cancels trials that are out."""

from __future__ import annotations

from collections.abc import Iterable

from sopt.common.errors import Error
from sopt.runtime.journal import Journal
from sopt.sheets.receipt import described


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
