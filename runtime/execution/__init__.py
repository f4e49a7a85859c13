"""Makes one run happen: a Python function or a program, on this machine or on others."""

from sopt.runtime.execution.readings import interpret
from sopt.runtime.execution.runners.factory import open_runner
from sopt.runtime.execution.runners.runner import Runner

__all__ = ["Runner", "interpret", "open_runner"]
