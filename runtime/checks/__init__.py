"""Makes sure that each result comes from today's simulator, from its own run, and in the unit of the others."""

from sopt.runtime.checks.changes import OnChange
from sopt.runtime.checks.run_checks import RunChecks, RunsInDoubt

__all__ = ["OnChange", "RunChecks", "RunsInDoubt"]
