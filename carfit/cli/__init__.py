"""The command line: one thin module per command, listed in `app.COMMANDS`."""

import gc
import sys
from typing import NoReturn


def main() -> NoReturn:
    """Run `carfit` on the arguments of this process, and exit with its status."""
    # The scientific libraries make a few hundred thousand lasting objects. Sweeping them again
    # and again while they load, and once more at exit, would cost as much as a small fit.
    gc.set_threshold(200_000, 20, 20)
    try:
        from carfit.cli.app import run

        status = run()
    except KeyboardInterrupt:
        status = 130
    gc.freeze()
    sys.exit(status)
