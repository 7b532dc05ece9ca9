"""Ctrl-C, a polite kill and a closed terminal all stop a command, wherever they find it."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_STOPPING = [s for s in signal.Signals if s.name in ("SIGINT", "SIGTERM", "SIGHUP")]


class Stopped(KeyboardInterrupt):
    """A signal asked carfit to stop. It unwinds the work, so that everything is tidied."""

    def __init__(self, number: int) -> None:
        super().__init__()
        self.number = signal.Signals(number)


@contextmanager
def stop_on_signals() -> Iterator[None]:
    """Raise `Stopped` on each of these signals, unless it is ignored (nohup)."""
    heard: list[Stopped] = []
    timers: list[threading.Timer] = []

    def stop(number: int, frame: object) -> None:
        heard.append(Stopped(number))
        raise heard[-1]

    def ask_again(lost: Any) -> None:
        """Python drops an exception in a finaliser or a C callback, as the compiler has many."""
        if not isinstance(lost.exc_value, Stopped):
            report(lost)
            return
        timers.append(threading.Timer(0.05, _thread.interrupt_main, [lost.exc_value.number]))
        timers[-1].start()

    ours = _STOPPING if threading.current_thread() is threading.main_thread() else []
    usual = (signal.SIG_DFL, signal.default_int_handler)
    before = {s: signal.signal(s, stop) for s in ours if signal.getsignal(s) in usual}
    report, sys.unraisablehook = sys.unraisablehook, ask_again
    try:
        yield
    except Exception:
        if heard:  # a library that was loading has made an error of its own out of it
            raise heard[0] from None
        raise
    finally:
        for timer in timers:
            timer.cancel()
        sys.unraisablehook = report
        for number, handler in before.items():
            signal.signal(number, handler)
