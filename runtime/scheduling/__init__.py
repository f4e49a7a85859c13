"""Turns designs into trials, and records their results."""
