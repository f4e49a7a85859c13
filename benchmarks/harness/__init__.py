"""Runs solvers on the problems, counts their runs, and writes the tables."""
