"""Run independent pieces of numerical work on two threads."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import scipy.linalg  # noqa: F401  (loads scipy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

from carfit.notes import Notes

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 2  # each holds a factorisation of its own, so more would cost memory


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def each(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    *,
    threaded: bool,
    notes: Notes | None = None,
) -> list[Result]:
    """`function` of each item, in order, with BLAS held to one thread meanwhile.

    A caller that has limited BLAS to one thread, as a batch worker has, gets no second thread.
    """
    allowed = min((library["num_threads"] for library in _blas().info()), default=_MOST_THREADS)
    pool = ThreadPoolExecutor(min(allowed, _MOST_THREADS))
    results = []
    try:
        with _blas().limit(limits=1):
            for result in (pool.map if threaded else map)(function, items):
                results.append(result)
                if notes:
                    notes.advance()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    return results


def interruptible(function: Callable[[], Result]) -> Result:
    """Make one long compiled call off the main thread, which stays free to hear Ctrl-C."""
    pool = ThreadPoolExecutor(1)
    try:
        return pool.submit(function).result()
    finally:
        pool.shutdown(wait=False)
