"""Many fits: one for each map, response and group."""

from carfit.api.batch.plan import Plan
from carfit.api.batch.run import Batch, batch, run_batch

__all__ = ["Batch", "Plan", "batch", "run_batch"]
