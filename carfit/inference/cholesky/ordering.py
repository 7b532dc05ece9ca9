"""An order of elimination that keeps the factor sparse."""

import threading
from collections.abc import Callable
from concurrent.futures import Future

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import spilu

Indices = NDArray[np.int64]


def fill_reducing_order(matrix: sparse.csr_array) -> Indices:
    """Rows in order of elimination: by minimum degree, and hubs last, as they make that slow."""
    degree = np.diff(matrix.indptr)
    is_hub = degree > max(16, 10 * np.sqrt(len(degree)))
    rest, hubs = np.flatnonzero(~is_hub), np.flatnonzero(is_hub)
    if not len(rest):
        return hubs
    graph = matrix[rest][:, rest] if len(hubs) else matrix
    return np.concatenate([rest[_interruptibly(lambda: _minimum_degree(graph))], hubs])


def _minimum_degree(matrix: sparse.csr_array) -> Indices:
    """SuperLU's order, which SciPy gives only with a factorisation: ask for a trivial one."""
    n = matrix.shape[0]
    triangle = sparse.triu(matrix, format="csc")
    values = np.zeros(triangle.nnz)
    values[triangle.indptr[1:] - 1] = 1.0
    identity = sparse.csc_array(
        (values, triangle.indices.astype(np.intc), triangle.indptr.astype(np.intc)), shape=(n, n)
    )
    factor = spilu(
        identity,
        drop_tol=1,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True},
    )
    return np.argsort(factor.perm_c)


def _interruptibly(work: Callable[[], Indices]) -> Indices:
    """Run one long compiled call in a thread, so that this one still hears Ctrl-C."""
    outcome: Future[Indices] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except Exception as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    while thread.is_alive():
        thread.join(0.1)
    return outcome.result()
