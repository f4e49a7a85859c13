"""Keeps linear algebra on one thread: the matrices are small, and more threads would change their rounding."""

from __future__ import annotations

import sys
from contextlib import AbstractContextManager
from functools import cache
from typing import Any


def one_thread() -> AbstractContextManager[Any]:
    limited: AbstractContextManager[Any] = _controller("scipy.linalg" in sys.modules).limit(limits=1)
    return limited


@cache
def _controller(with_scipy: bool) -> Any:
    """Return a thread controller. It knows only the libraries that are loaded, so SciPy's arrival needs a new one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
