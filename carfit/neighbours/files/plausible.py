"""What the places of the areas say about a graph file."""

import numpy as np
import shapely

from carfit.data.types import Areas
from carfit.neighbours.matrices import Floats, Rows
from carfit.neighbours.rulers import full_turn
from carfit.neighbours.shapes import present

_FEWEST_AREAS = 20  # below this, or in a denser graph, neighbours are not much nearer than others
_DENSEST = 0.25


class Places:
    """The centres of the areas; NaN where there is no geometry."""

    def __init__(self, areas: Areas) -> None:
        self.xy = np.full((len(areas), 2), np.nan)
        self._turn = None
        if areas.geometry is not None:
            shapes = present(areas.geometry.to_numpy())
            self.xy = shapely.bounds(shapely.centroid(shapes))[:, :2]
            self._turn = full_turn(shapes, areas.geometry.crs)

    def mean_length(self, first: Rows, second: Rows) -> float:
        """The geometric mean of the lengths of links; NaN if they have none."""
        lengths = self._lengths(first, second)[0]
        lengths = lengths[lengths > 0]
        return float(np.exp(np.log(lengths).mean())) if len(lengths) else np.nan

    def scattered(self, first: Rows, second: Rows) -> bool:
        """Whether linked areas are about as far apart as areas paired at random."""
        n = len(self.xy)
        if n < _FEWEST_AREAS or not n <= len(first) <= _DENSEST * n * n:
            return False
        pairs = np.random.default_rng(0).integers(n, size=(2, 5000))
        return self.mean_length(first, second) > 0.8 * self.mean_length(pairs[0], pairs[1])

    def agreement(self, first: Rows, second: Rows, values: Floats) -> float:
        """The correlation of log values with log lengths; NaN if the lengths are unknown."""
        scores = []
        for lengths in self._lengths(first, second):
            known = (lengths > 0) & (values > 0)
            if known.sum() > 2:
                logs = np.log([lengths[known], values[known]])
                scores.append(np.corrcoef(logs)[0, 1] if logs.std(axis=1).min() > 1e-6 else 0.0)
        return float(max(scores, default=np.nan))

    def _lengths(self, first: Rows, second: Rows) -> list[Floats]:
        """In the map's coordinates, and for longitude and latitude also along the ground."""
        dx, dy = (self.xy[first] - self.xy[second]).T
        if self._turn is None:
            return [np.hypot(dx, dy)]
        latitude = np.pi * (self.xy[first, 1] + self.xy[second, 1]) / self._turn
        return [np.hypot(dx, dy), np.hypot(dx * np.cos(latitude), dy)]
