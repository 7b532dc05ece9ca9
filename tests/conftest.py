import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """Test processes run side by side, and BLAS threads that wait for a core waste it."""
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS)

    with threadpool_limits(1):
        yield
