"""The seeds that stochastic simulators are given."""

from __future__ import annotations

import hashlib
from functools import lru_cache


@lru_cache(maxsize=4096)
def _seed(*parts: object) -> int:
    return 1 + int.from_bytes(hashlib.blake2b(repr(parts).encode(), digest_size=8).digest()) % (2**31 - 1)


class Seeds:
    def __init__(self, seed: int) -> None:
        self._root = seed
        self.seen: set[int | None] = set()

    def common(self, simulator: str, count: int) -> list[int]:
        """The same for every design, and for every solve with this seed."""
        return [_seed(self._root, "common", simulator, index) for index in range(count)]

    def fresh(self) -> int:
        """One that no run has had."""
        position = len(self.seen)
        while (seed := _seed(self._root, "fresh", position)) in self.seen:
            position += 1
        self.seen.add(seed)
        return seed
