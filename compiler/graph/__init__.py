"""The problem graph: scalar expressions that share their parts, and their values over arrays of designs."""
