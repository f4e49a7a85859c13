"""Decides which run comes next, and when to stop."""
