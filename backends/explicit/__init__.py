"""Solves models that have no simulator."""
