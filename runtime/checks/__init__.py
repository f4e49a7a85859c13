"""Makes sure that each result comes from today's simulator, from its own run, and in the unit of the others."""

from sopt.runtime.checks.changes import OnChange
from sopt.runtime.checks.run_checks import RunChecks
from sopt.runtime.checks.shared_files import RunsInDoubt

__all__ = ["OnChange", "RunChecks", "RunsInDoubt"]
