"""Estimates whether more runs are likely to find a better design."""
