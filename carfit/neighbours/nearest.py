"""The shortest links between the pieces of a map.

Boruvka's algorithm joins every piece to its nearest, round after round. Nearest pieces come from
a descent of a tree of bounding boxes against itself, a level at a time, so the work stays close
to linear whether the map is two large pieces or nothing but islands.
"""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pyproj
import shapely
from scipy import sparse
from scipy.sparse import csgraph

from carfit.neighbours.matrices import Floats, Rows, Shapes
from carfit.neighbours.rulers import ruler_for
from carfit.neighbours.shapes import canonical_order

_SLACK = 1 + 1e-9  # keeps ties, which rounding could otherwise prune


@dataclass(frozen=True)
class Gaps:
    """Pairs of areas in different pieces, and the distance between the two."""

    first: Rows
    second: Rows
    gap: Floats

    def take(self, rows: Rows) -> "Gaps":
        """The given pairs alone."""
        return Gaps(self.first[rows], self.second[rows], self.gap[rows])


class GapFinder:
    """Finds gaps between groups of areas. Ties fall the same way in any order of the rows."""

    def __init__(self, shapes: Shapes, ids: Shapes, crs: pyproj.CRS | None) -> None:
        order = canonical_order(shapes, ids)
        ruler = ruler_for(shapes[order], crs)
        curve = np.argsort(gpd.GeoSeries(ruler.parts).hilbert_distance().to_numpy(), kind="stable")
        self._ruler = type(ruler)(ruler.parts[curve], order[ruler.owner[curve]], ruler.scale)
        self._rank = np.argsort(order)
        self._anchor = self._ruler.embed(_first_vertices(self._ruler.parts))
        self._levels = [self._ruler.boxes()]
        while len(self._levels[-1][0]) > 1:
            low, high = self._levels[-1]
            self._levels.append((_halve(np.minimum, low), _halve(np.maximum, high)))

    def widths(self) -> Floats:
        """The side of a square as large as each area."""
        return np.sqrt(np.bincount(self._ruler.owner, self._ruler.areas(), len(self._rank)))

    def spanning(self, piece: Rows, nearest: Gaps) -> Gaps:
        """The fewest, shortest links that join all pieces, given `nearest(piece)`."""
        rounds = []
        while True:
            pieces = piece.max() + 1
            ends = np.sort([piece[nearest.first], piece[nearest.second]], axis=0)
            order = self._by_length(nearest.first, nearest.second, nearest.gap)
            # Two pieces may choose each other. The tree also rules out longer cycles.
            order = order[np.sort(np.unique(ends[:, order], axis=1, return_index=True)[1])]
            places = np.arange(1.0, len(order) + 1)
            choices = sparse.csr_array(
                (places, tuple(ends[:, order].astype(np.int32))), shape=(pieces, pieces)
            )
            tree = csgraph.minimum_spanning_tree(choices)
            rounds.append(nearest.take(order[tree.data.astype(np.intp) - 1]))
            left, merged = csgraph.connected_components(tree, directed=False)
            if left == 1:
                break
            piece = merged[piece]
            nearest = self.nearest(piece)
        first = np.concatenate([links.first for links in rounds])
        second = np.concatenate([links.second for links in rounds])
        gap = np.concatenate([links.gap for links in rounds])
        return Gaps(first, second, gap).take(self._by_length(first, second, gap))

    def _by_length(self, first: Rows, second: Rows, gap: Floats) -> Rows:
        low, high = np.sort([self._rank[first], self._rank[second]], axis=0)
        return np.lexsort((high, low, gap))

    def nearest(self, piece: Rows) -> Gaps:
        """For each piece that has geometry, in order: its shortest link to another piece."""
        ruler = self._ruler
        label = piece[ruler.owner]
        ours, theirs, least = self._candidates(label)
        # Measuring each piece's most promising pair first rules out most of the others.
        trial = _firsts(label[ours], np.argsort(least, kind="stable"))
        bound = np.zeros(piece.max() + 1)
        ends = self._closest(ours[trial], theirs[trial])
        bound[label[ours[trial]]] = np.maximum(ruler.straight(ends), least[trial])
        keep = least <= bound[label[ours]] * _SLACK
        ours, theirs = ours[keep], theirs[keep]
        gaps = Gaps(
            ruler.owner[ours], ruler.owner[theirs], ruler.length(self._closest(ours, theirs))
        )
        return gaps.take(_firsts(label[ours], self._by_length(gaps.first, gaps.second, gaps.gap)))

    def _closest(self, ours: Rows, theirs: Rows) -> Floats:
        """Measure each pair once, so that both directions agree to the last digit."""
        n = len(self._anchor)
        keys = np.minimum(ours, theirs) * n + np.maximum(ours, theirs)
        keys, back = np.unique(keys, return_inverse=True)
        return self._ruler.closest(keys // n, keys % n)[back]

    def _candidates(self, label: Rows) -> tuple[Rows, Rows, Floats]:
        """Pairs of parts that may be a piece's shortest way out, with a lower bound on each."""
        bound = np.full(label.max() + 1, np.inf)

        def tighten(ours: Rows, theirs: Rows) -> None:
            apart = label[ours] != label[theirs]
            ours, theirs = ours[apart], theirs[apart]
            distance = np.linalg.norm(self._anchor[ours] - self._anchor[theirs], axis=1)
            np.minimum.at(bound, label[ours], distance)
            np.minimum.at(bound, label[theirs], distance)

        tighten(np.arange(len(label) - 1), np.arange(1, len(label)))
        ours: Rows = np.zeros(1, dtype=np.intp)
        theirs: Rows = ours
        least = np.zeros(1)
        for level in reversed(range(len(self._levels))):
            low, high = self._levels[level]
            starts = np.arange(len(low)) << level
            ours = (2 * ours[:, None] + np.array([0, 0, 1, 1])).ravel()
            theirs = (2 * theirs[:, None] + np.array([0, 1, 0, 1])).ravel()
            exist = np.maximum(ours, theirs) < len(low)
            ours, theirs = ours[exist], theirs[exist]
            lowest, highest = np.minimum.reduceat(label, starts), np.maximum.reduceat(label, starts)
            mixed = (lowest[ours] != highest[theirs]) | (highest[ours] != lowest[theirs])
            mixed |= lowest[ours] != highest[ours]
            ours, theirs = ours[mixed], theirs[mixed]
            tighten(starts[ours], starts[theirs])
            apart = np.maximum(low[ours] - high[theirs], low[theirs] - high[ours])
            least = np.linalg.norm(np.maximum(apart, 0), axis=1)
            keep = least <= np.maximum.reduceat(bound[label], starts)[ours] * _SLACK
            ours, theirs, least = ours[keep], theirs[keep], least[keep]
        return ours, theirs, least


def _halve(combine: np.ufunc, values: Floats) -> Floats:
    return combine.reduceat(values, np.arange(0, len(values), 2))


def _firsts(group: Rows, order: Rows) -> Rows:
    """The row of each group that comes first in `order`."""
    return order[np.unique(group[order], return_index=True)[1]]


def _first_vertices(parts: Shapes) -> Floats:
    sizes = shapely.get_num_coordinates(parts)
    return shapely.get_coordinates(parts)[np.cumsum(sizes) - sizes]
