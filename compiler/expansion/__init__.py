"""Expands the syntax tree into the problem graph: names, types, indices and tables are resolved here."""
