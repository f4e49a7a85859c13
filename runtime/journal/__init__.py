"""Every run, kept in a SQLite file."""

from sopt.runtime.journal.journal import Journal, SolveRecord
from sopt.runtime.journal.storage import open_journal

__all__ = ["Journal", "SolveRecord", "open_journal"]
