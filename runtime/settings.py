"""What the user asked of a solve."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from sopt.dsl.errors import Error


@dataclass(frozen=True)
class Settings:
    method: str = "auto"
    options: Mapping[str, Any] = field(default_factory=dict)
    seed: int = 0
    budget: int | None = 100  # `None` where the runs are made by hand
    target: float | None = None
    time_limit: float | None = None
    workers: int = 1
    retry_failed: bool = False

    def __post_init__(self) -> None:
        for name, least in (("seed", 0), ("budget", 1), ("workers", 1)):
            value = getattr(self, name)
            if value is None and name == "budget":
                continue
            if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 != 0 or value < least:
                raise Error(
                    f"the {name} must be a whole number, {least} or more, not {value!r}".replace(
                        "the workers", "workers"
                    )
                )
            object.__setattr__(self, name, int(value))  # type: ignore[call-overload]
        for name, above in (("target", -math.inf), ("time_limit", 0)):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, numbers.Real) and above < float(value) < math.inf):
                wanted = "a finite number" if name == "target" else "a number of seconds, more than 0"
                raise Error(f"the {name.replace('_', ' ')} must be {wanted}, not {value!r}")
            object.__setattr__(self, name, None if value is None else float(value))
        if not isinstance(self.options, Mapping):
            raise Error(f"options must be a dict by name, not {self.options!r}")
