"""Drives an engine: by making its runs, or by handing them out."""
