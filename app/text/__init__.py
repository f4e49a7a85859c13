"""Puts a solution into words, for the terminal, the report and a notebook alike."""
