"""Sparse Cholesky factorisation: log determinants, solves, draws and entries of the inverse."""

from carfit.inference.cholesky.compiler import is_compiled
from carfit.inference.cholesky.factor import Factor, NotPositiveDefinite, Pattern

__all__ = ["Factor", "NotPositiveDefinite", "Pattern", "is_compiled"]
