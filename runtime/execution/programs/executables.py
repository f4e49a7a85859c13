"""Finds a program and writes its command line, with the rules that Windows adds to both."""

from __future__ import annotations

import os
import re
import shutil
from collections.abc import Sequence

from sopt.compiler.simulator import RunFailed
from sopt.runtime.execution.processes import WINDOWS


def find_executable(name: str) -> str | None:
    """Return the file that a program's name or path stands for, or `None`.

    On Windows the name may lack one of the endings in PATHEXT, such as `.bat`. Windows itself adds only `.exe`, and
    before Python 3.12 `shutil.which` adds no ending to a name that has a folder.
    """
    if not WINDOWS:
        return shutil.which(name)
    endings = [ending for ending in os.environ.get("PATHEXT", ".COM;.EXE;.BAT;.CMD").lower().split(";") if ending]
    spellings = [name] if name.lower().endswith(tuple(endings)) else [name + ending for ending in endings]
    return next(filter(None, map(shutil.which, spellings)), None)


def command_line(words: Sequence[str]) -> Sequence[str] | str:
    """Return what `Popen` must be given, so that the program receives each word as it is."""
    if not WINDOWS:
        return words
    program = find_executable(words[0]) or words[0]
    if not program.lower().endswith((".bat", ".cmd")):
        return [program, *words[1:]]
    # Windows runs a batch file through cmd.exe, which would act on a `&` or a `>` outside quotes.
    line = " ".join(map(_quoted_for_batch, [program, *words[1:]]))
    return f'"{os.environ.get("COMSPEC", "cmd.exe")}" /d /v:off /s /c "{line}"'


def _quoted_for_batch(word: str) -> str:
    if unsafe := re.search(r'["%\r\n]', word):
        raise RunFailed(f"a batch file cannot be given the {unsafe[0]!r} in {word!r}: pass that value in a template")
    return word if re.fullmatch(r"[\w.:/\\+-]+", word) else f'"{word}"'
