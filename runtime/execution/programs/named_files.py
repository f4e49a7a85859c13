"""Notes what a run did to the files that its command names."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path

from sopt.common.numerals import PRINTED, printed_number
from sopt.runtime.execution.readings import TracedReading
from sopt.runtime.observations.runs import mean_of
from sopt.runtime.observations.trial import Reading
from sopt.runtime.sources.files import on_host, version_of
from sopt.runtime.sources.parts import is_script

_BYTES_READ = 1 << 15  # Only this much of a file's start and of its end is looked at.


class NamedFiles:
    """Make it before the run. `places` gives each path of the command, and where that path really leads."""

    def __init__(self, places: Mapping[str, Path]) -> None:
        self._places = places
        self._before = {path: (version_of(file), _ends_of(file)[0]) for path, file in places.items()}

    def traced(self, reading: Reading, inputs: Collection[str], own: Collection[str]) -> TracedReading:
        """The `inputs` are named through placeholders, and may be read or written. No other run has the `own` paths."""
        files = {path: file for path, file in self._places.items() if version_of(file) and file.is_file()}
        changed = {path for path, file in files.items() if version_of(file) != self._before[path][0]}
        left = [path for path in files if path not in changed]
        return TracedReading(
            **vars(reading),
            read=tuple(path for path in left if path in inputs),
            scratch=tuple(path for path in changed if path in own),
            written=tuple(path for path in changed if path in inputs and path not in own),
            overwritten=tuple(on_host(files[path]) for path in changed if not (path in own or self._has_grown(path))),
            echoed=tuple(path for path in left if values_in(files[path], reading)),
        )

    def _has_grown(self, path: str) -> bool:
        (version, start), now = self._before[path], version_of(self._places[path])
        return not version or bool(
            now and now.size > version.size and _ends_of(self._places[path])[0].startswith(start)
        )


def values_in(file: Path, reading: Reading) -> int:
    """Return how many responses of the run could have been taken from this file."""
    if not reading.values or is_script(file):
        return 0
    text = b"".join(_ends_of(file)).replace(b"\0", b"").decode("latin-1")  # Digits are alike in all encodings.
    numbers = set(map(printed_number, set(re.findall(PRINTED, text.lower()))))
    return sum(mean_of(value) in numbers for value in reading.values.values())


def _ends_of(file: Path) -> tuple[bytes, bytes]:
    with suppress(OSError, ValueError):
        if file.is_file():
            with file.open("rb") as stream:
                start = stream.read(_BYTES_READ)
                stream.seek(max(len(start), file.stat().st_size - _BYTES_READ))
                return start, stream.read(_BYTES_READ)
    return b"", b""
