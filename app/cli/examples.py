"""`sopt example`."""

from __future__ import annotations

import shutil
from pathlib import Path

import sopt.examples
from sopt.common.errors import Error
from sopt.common.suggestions import choices
from sopt.terminal.layout import columns

_LEFT_BY_SOLVES = shutil.ignore_patterns("__pycache__", "*.runs.db*", "*.runs", "*.html")


def _folders() -> dict[str, Path]:
    return {
        readme.parent.name: readme.parent for readme in sorted(Path(sopt.examples.__file__).parent.glob("*/README.md"))
    }


def list_all() -> None:
    titles = [
        (name, (folder / "README.md").read_text("utf-8").split("\n")[0].lstrip("# "))
        for name, folder in _folders().items()
    ]
    print("\n".join([*columns(titles, indent=0), "", "Copy one out with: sopt example NAME [FOLDER]"]))


def copy(name: str, folder: Path) -> None:
    known = _folders()
    if name not in known:
        raise Error(f"there is no example '{name}'; {choices(name, known)}")
    files = sorted(path.name for path in known[name].iterdir())
    files = [file for file in files if file not in _LEFT_BY_SOLVES(known[name], files)]
    if taken := [file for file in files if (folder / file).exists()]:
        raise Error(f"{folder / taken[0]} exists already, so nothing was copied; name another folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for file in files:
            shutil.copyfile(known[name] / file, folder / file)
    except OSError as error:
        raise Error(f"cannot copy the example to {folder}: {error.strerror}") from None
    print(f"Copied {', '.join(files)} to {folder}\n{folder / 'README.md'} says how to run it.")
