"""The methods, which choose the designs to run, and their shared numerics. Internal."""
