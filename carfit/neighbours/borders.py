"""Rook contiguity: whether two polygons that meet do so along a length, or only at a point."""

import numpy as np
import shapely
from scipy import sparse

from carfit.neighbours.matrices import Floats, Mask, Rows, Shapes, from_pairs
from carfit.neighbours.shapes import batches, grown, split

_LONG = 20  # in snapping distances: a stretch too long to be the tip of a wedge


def shared_edges(shapes: Shapes, tolerance: float) -> sparse.csr_array:
    """Pairs with an edge in common, vertex for vertex: on most maps, nearly all rook pairs."""
    edges, owner = _edges(shapes)
    long = np.hypot(*(edges[:, 2:] - edges[:, :2]).T) > 2 * tolerance
    edges, owner = edges[long], owner[long]
    # Sorting on a mix of the midpoint's coordinates puts an edge next to its twin.
    order = np.argsort((edges[:, 0] + edges[:, 2]) + np.pi * (edges[:, 1] + edges[:, 3]))
    edges, owner = edges[order], owner[order]
    twin = (edges[1:] == edges[:-1]).all(axis=1)
    twin |= (edges[1:] == edges[:-1, [2, 3, 0, 1]]).all(axis=1)
    return from_pairs(len(shapes), owner[:-1][twin], owner[1:][twin])


def run_together(these: Shapes, those: Shapes, tolerance: float, *, snapping: bool) -> Mask:
    """Whether the borders of each pair stay within `tolerance` along a length.

    Around a point of contact, the length within a distance grows in proportion to that distance.
    Along a border it hardly grows. So extrapolate from two distances to zero, and see what is left.
    """
    result = np.zeros(len(these), dtype=bool)
    least = _least_length(these, those, tolerance)
    one, two = shapely.bounds(these), shapely.bounds(those)
    window = np.hstack([np.maximum(one[:, :2], two[:, :2]), np.minimum(one[:, 2:], two[:, 2:])])
    extent = (window[:, 2:] - window[:, :2]).max(axis=1)
    possible = np.flatnonzero(extent > (0 if snapping else tolerance))
    if not len(possible):
        return result
    window += 2 * tolerance * np.array([-1, -1, 1, 1])
    for run in batches(these[possible], those[possible], 250_000):
        rows = possible[run]
        ours, theirs, pair = _nearby_edges(these[rows], those[rows], window[rows], 2 * tolerance)
        near, wide = (
            np.bincount(pair, _facing(ours, theirs, reach) + _facing(theirs, ours, reach), len(run))
            / 2
            for reach in (tolerance, 2 * tolerance)
        )
        result[rows] = (2 * near - wide > least[rows]) | (snapping & (near > _LONG * tolerance))
    return result


def overlap(these: Shapes, those: Shapes, tolerance: float) -> Mask:
    """Whether each pair overlaps by more than a corner that is out by `tolerance` would."""
    result = np.zeros(len(these), dtype=bool)
    rows = np.flatnonzero(shapely.relate_pattern(these, those, "T********"))
    these, those = these[rows], those[rows]
    common = shapely.area(shapely.intersection(these, those))
    result[rows] = common > _least_length(these, those, tolerance) ** 2
    return result


def _least_length(these: Shapes, those: Shapes, tolerance: float) -> Floats:
    """What counts as a length: twice the tolerance, or half the side of a small area."""
    return np.minimum(2 * tolerance, np.minimum(shapely.length(these), shapely.length(those)) / 8)


def _edges(shapes: Shapes) -> tuple[Floats, Rows]:
    """Every edge as x0, y0, x1, y1, and the shape that it belongs to."""
    parts, owner = split(shapes)
    holed = shapely.get_num_interior_rings(parts) > 0
    rings, part = shapely.get_rings(parts[holed], return_index=True)
    owner = np.concatenate([owner[~holed], owner[holed][part]])
    xy, ring = shapely.get_coordinates(np.concatenate([parts[~holed], rings]), return_index=True)
    edge = (ring[:-1] == ring[1:]) & (xy[:-1] != xy[1:]).any(axis=1)
    return np.hstack([xy[:-1][edge], xy[1:][edge]]), owner[ring[:-1][edge]]


def _nearby_edges(
    these: Shapes, those: Shapes, window: Floats, reach: float
) -> tuple[Floats, Floats, Rows]:
    """Edges of the two sides of a pair that may be within `reach`, and the pair of each match."""
    pitch = np.abs(window[:, 2:] - window[:, :2]).max() + 2 * reach
    shift = pitch * np.column_stack(np.divmod(np.arange(len(window)), 256)) - window[:, :2]

    def in_window(shapes: Shapes) -> tuple[Floats, Floats, Rows]:
        edges, pair = _edges(shapes)
        low, high = np.minimum(edges[:, :2], edges[:, 2:]), np.maximum(edges[:, :2], edges[:, 2:])
        inside = ((high >= window[pair, :2]) & (low <= window[pair, 2:])).all(axis=1)
        pair = pair[inside]
        # One index serves all pairs, with their windows laid side by side.
        low = np.maximum(low[inside], window[pair, :2]) + shift[pair]
        high = np.minimum(high[inside], window[pair, 2:]) + shift[pair]
        return edges[inside], np.hstack([low, high]), pair

    ours, our_bounds, our_pair = in_window(these)
    theirs, their_bounds, their_pair = in_window(those)
    i, j = shapely.STRtree(grown(their_bounds, 0, 0)).query(grown(our_bounds, reach, reach))
    same = our_pair[i] == their_pair[j]
    return ours[i[same]], theirs[j[same]], our_pair[i[same]]


def _facing(ours: Floats, theirs: Floats, reach: float) -> Floats:
    """The length of each of our edges that has their edge abreast of it, within `reach`."""
    origin = ours[:, 0] + 1j * ours[:, 1]
    heading = ours[:, 2] + 1j * ours[:, 3] - origin
    length = np.abs(heading)
    # Their edge in a frame where ours runs from 0 to its length along the real axis.
    start, end = ((theirs[:, ::2] + 1j * theirs[:, 1::2]).T - origin) * heading.conj() / length
    step = end - start
    rise = np.where(step.imag == 0, reach * 1e-12, step.imag)
    inside = np.clip((np.array([[-reach], [reach]]) - start.imag) / rise, 0, 1)
    along = np.clip(start.real + inside * step.real, 0, length)
    return np.abs(along[1] - along[0])
