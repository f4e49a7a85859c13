"""Solvers for cheap formulas: mixed-integer linear programs, SQP and climbing."""
