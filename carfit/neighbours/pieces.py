"""The connected pieces of a graph, and how far apart they lie."""

import math
from functools import cached_property

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse import csgraph

from carfit.data.types import Areas
from carfit.neighbours.matrices import Mask, Rows, Shapes
from carfit.neighbours.nearest import GapFinder, Gaps
from carfit.neighbours.rulers import gap_unit, show_gap
from carfit.neighbours.shapes import canonical_order
from carfit.notes import count, some

_TINY = 0.06  # a gap below this share of an area's width is a sliver, not a strait
_OUTLIER = 20  # times the median sliver: a gap of another kind


class Pieces:
    """The pieces of a graph over `areas`, numbered from 0, largest first."""

    def __init__(self, adjacency: sparse.csr_array, areas: Areas, shapes: Shapes | None) -> None:
        self.areas = areas
        self.shapes = shapes
        self.crs = None if areas.geometry is None else areas.geometry.crs
        self.unit = gap_unit(shapes, self.crs)
        self.count, label = csgraph.connected_components(adjacency, directed=False)
        if self.count > 1:
            leader = np.unique(label[canonical_order(shapes, areas.ids)], return_index=True)[1]
            label = np.argsort(np.lexsort((leader, -np.bincount(label))))[label]
        self.label: Rows = label
        self.sizes = np.bincount(label)
        self.lone = self.sizes[label] == 1

    @cached_property
    def unplaced(self) -> Rows:
        """The areas of pieces that have no geometry at all."""
        if self.shapes is None:
            return np.arange(len(self.label))
        placed = np.bincount(self.label, ~shapely.is_missing(self.shapes))
        return np.flatnonzero(placed[self.label] == 0)

    @cached_property
    def nearest(self) -> Gaps | None:
        """Each piece's shortest link to another; None if not every piece can be located."""
        if self.count == 1 or len(self.unplaced):
            return None
        return self._finder.nearest(self.label)

    def bridges(self) -> Gaps | None:
        """The fewest, shortest links that join the pieces, shortest first."""
        return self.nearest and self._finder.spanning(self.label, self.nearest)

    def describe(self, most: int = 5) -> str:
        """Name the pieces after the largest, each with the nearest area and the gap."""
        shown = [self._describe(piece) for piece in range(1, min(self.count, most + 1))]
        more = self.count - 1 - len(shown)
        return "; ".join(shown) + (f"; and {more:,} more" if more else "")

    def closing_snap(self, snap: float | None) -> float | None:
        """A wider --snap that closes the slivers, if they leave over a quarter of areas alone."""
        if self.nearest is None or self.lone.mean() <= 0.25:
            return None
        lone = self.nearest.take(np.flatnonzero(self.sizes == 1))
        widths = self._finder.widths()
        tiny = lone.gap < _TINY * np.minimum(widths[lone.first], widths[lone.second])
        proposal = None
        reach = snap or 0.0
        while _mostly_slivers(lone.gap > reach, tiny, len(self.label)):
            gaps = lone.gap[tiny & (lone.gap > reach)]
            reach = proposal = _round_up(2 * gaps[gaps <= _OUTLIER * np.median(gaps)].max())
        return proposal

    @cached_property
    def _finder(self) -> GapFinder:
        assert self.shapes is not None
        return GapFinder(self.shapes, self.areas.ids, self.crs)

    def _describe(self, piece: int) -> str:
        rows = np.flatnonzero(self.label == piece)
        text = some(self.areas.labels(rows), 2)
        if len(rows) > 2:
            text = f"{count(len(rows), 'area')} with {self.areas.labels(rows[:1])[0]}"
        if self.nearest is None:
            return text
        (other,) = self.areas.labels(self.nearest.second[[piece]])
        return f"{text}, {show_gap(self.nearest.gap[piece], self.unit)} from {other}"


def _mostly_slivers(alone: Mask, tiny: Mask, areas: int) -> bool:
    return bool(alone.sum() > areas / 4 and tiny[alone].mean() > 0.5)


def _round_up(value: float) -> float:
    """The next of 1, 2, 3, 5, 10, 20 ..."""
    power = math.floor(math.log10(value))
    steps = (float(f"{digit}e{power}") for digit in (1, 2, 3, 5, 10))
    return next(step for step in steps if step >= value * (1 - 1e-6))
