"""The names of a table's columns, and how a model finds a column by them."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

from sopt.common.suggestions import choices
from sopt.compiler.tables.errors import TableError, quote


class ColumnNames:
    """The names in a header. `aliases` holds further names for each column, from a header of several rows."""

    def __init__(self, origin: str, typed: Sequence[str], aliases: Sequence[Iterable[str]] = ()) -> None:
        self._origin = origin
        self.typed = tuple(typed)
        self.distinct = _numbered(typed)  # The second column called `w` is `w (2)`.
        self._exact: dict[str, list[int]] = {}
        self._folded: dict[str, list[int]] = {}
        self._aliases: dict[str, list[int]] = {}
        for position, name in enumerate(typed):
            self._exact.setdefault(name, []).append(position)
            self._folded.setdefault(fold(name), []).append(position)
        for position, (name, distinct) in enumerate(zip(typed, self.distinct)):
            numbered = [f"{name} (1)" if name == distinct else distinct] if len(self._exact[name]) > 1 else []
            for alias in {*map(fold, numbered), *map(fold, aliases[position] if aliases else ())}:
                self._aliases.setdefault(alias, []).append(position)

    def position(self, name: str) -> int:
        """Find a column by its exact name, or else by a name that differs only in case and spaces."""
        matches = self._exact.get(name) or self._folded.get(fold(name)) or self._aliases.get(fold(name))
        if not matches:
            raise TableError(f"{self._origin} has no column '{name}'; {choices(name, self.distinct)}")
        if len(matches) == 1:
            return matches[0]
        spellings = list(dict.fromkeys(self.typed[position] for position in matches))
        if len(spellings) > 1:
            listed = " or ".join(map(quote, spellings))
            raise TableError(f"{self._origin}: column '{name}' could be {listed}; write the one that you mean")
        raise TableError(
            f"{self._origin}: column '{name}' is repeated: the header has it {len(matches)} times; "
            f'in a model, write "{spellings[0]} (1)" for the first and "{self.distinct[matches[1]]}" for the second, '
            "or else rename one in the table"
        )


def _numbered(names: Sequence[str]) -> tuple[str, ...]:
    """Number the repeats of each name, and pass over a number that would give another column's name."""
    taken, counts, distinct = set(names), Counter[str](), []
    for name in names:
        counts[name] += 1
        while counts[name] > 1 and f"{name} ({counts[name]})" in taken:
            counts[name] += 1
        distinct.append(f"{name} ({counts[name]})" if counts[name] > 1 else name)
    return tuple(distinct)


def written(name: str) -> str:
    """Return a column's name as a model writes it."""
    return name if name.isidentifier() else f'"{name}"'


def fold(name: str) -> str:
    """Return a name without the differences that a reader overlooks: case, spaces and how a letter is stored."""
    return unicodedata.normalize("NFKC", " ".join(name.split())).casefold()
