"""Runs what a method proposes, keeps the results and gives the answer. Internal."""
