"""Gaussian-process models of the responses, shared by the methods and by the final ranking."""
