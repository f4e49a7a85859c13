"""Syntax tree to `Problem`, and the space of its designs. Internal."""
