"""Starts the `sopt` command. It imports nothing slow before Ctrl-C can end the command without a traceback."""

import sys

from sopt.runtime.interrupts import INTERRUPTED, interrupts


def main() -> None:
    try:
        with interrupts.handled(as_command=True):
            from sopt.cli.main import main as run_command

            run_command()
    except (KeyboardInterrupt, Exception) as error:
        # A library that is interrupted while it is being imported may raise an ImportError instead.
        if not (interrupts.has_fired or isinstance(error, KeyboardInterrupt)):
            raise
        sys.exit(INTERRUPTED)


if __name__ == "__main__":
    main()
