"""The errors that sopt raises on purpose."""


class Error(Exception):
    """The base class of every error that sopt raises on purpose. Its message names a cause that you can mend."""


class SimulatorError(Error):
    """Raised when a simulator cannot be started, or fails in each of its first ten runs.

    Those runs are not charged to the budget. The command `sopt solve` exits with status 3 in this case.
    """
