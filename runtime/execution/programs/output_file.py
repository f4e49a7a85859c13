"""Reads a run's responses from its output file, and takes no value that was there before the run."""

from __future__ import annotations

import os
import time
from dataclasses import replace
from pathlib import Path

from sopt.common.decoding import decode
from sopt.compiler.simulator import RunFailed, Simulator
from sopt.runtime.execution.programs.output import read_output
from sopt.runtime.observations.trial import Reading
from sopt.runtime.sources.files import version_of

_BACKDATED_SECONDS = 10  # Some file systems keep times only to 2 s, and any write must show in the time stamp.


class OutputFile:
    """The output file of one run. Make it before the program starts: a copy or a template may be there already."""

    def __init__(self, folder: Path, name: str) -> None:
        self._file, self._name, self._old_text = folder / name, name, ""
        if self._file.is_file():
            self._old_text = decode(self._file.read_bytes())
            os.utime(self._file, (time.time() - _BACKDATED_SECONDS,) * 2)
        self._old_version = version_of(self._file)

    def read(self, simulator: Simulator) -> Reading:
        try:
            text = decode(self._file.read_bytes())
        except OSError as error:
            raise RunFailed(f"cannot read the program's output '{self._name}': {error.strerror}") from None
        if version_of(self._file) == self._old_version:
            raise RunFailed(f"the program did not write its output '{self._name}': it is as it was before the run")
        if self._was_appended_to(text) and _has_a_response(simulator, self._old_text):
            text = text.removeprefix(self._old_text)
        return read_output(simulator, text)

    def _was_appended_to(self, text: str) -> bool:
        old = self._old_text
        return len(text) > len(old) > 0 and text.startswith(old) and "\n" in text[len(old) - 1 : len(old) + 1]


def _has_a_response(simulator: Simulator, text: str) -> bool:
    alone = (replace(simulator, outputs=(output,)) for output in simulator.outputs)
    return any(read_output(each, text).outcome != "failed" for each in alone)
