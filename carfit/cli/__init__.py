"""The command line: one thin module per command, listed in `app.COMMANDS`."""

import gc
import os
import sys
import threading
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
    if status and _still_computing():
        os._exit(status)  # all is tidied and said, and Python would wait for that thread
    sys.exit(status)


def _still_computing() -> bool:
    """Whether a thread is deep in a compiled call, whose result nobody wants any more."""
    others = [t for t in threading.enumerate() if not t.daemon and t is not threading.main_thread()]
    for thread in others:
        thread.join(0.1)
    return any(thread.is_alive() for thread in others)
