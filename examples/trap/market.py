def profit(first, second):
    """A plane, though the solver is not told so."""
    return 1.02 * first + second
