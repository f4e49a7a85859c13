"""Sheets of results: those that users tell, and those that sopt writes.

`headers` finds the columns, which `checks` may refuse. `sheet` reads the `cells`, and `rows` turns a row into runs.
`telling` decides which of those the journal lacks, with `known_rows`. `receipt` then accounts for every row.
`single_trials` takes the result of one trial from Python, `forgetting` takes results back, and `csv_files` writes.
"""
