"""Queen and rook contiguity of valid polygons."""

import geopandas as gpd
import numpy as np
import pyproj
import shapely
from scipy import sparse

from carfit.errors import OptionError
from carfit.neighbours.borders import overlap, run_together, shared_edges
from carfit.neighbours.matrices import (
    Mask,
    Rows,
    Shapes,
    check_links,
    from_pairs,
    links_of,
    sample_rows,
)
from carfit.neighbours.pysal import graph_class
from carfit.neighbours.rulers import Plane, full_turn, gap_unit, ruler_for, show_gap
from carfit.neighbours.shapes import batches, grown, indexed

TOLERANCE = 1e-9  # of the longer side of the map
_WIDEST_SNAP = 10  # in widths of a typical area; beyond it the unit was surely mistaken


def contiguity(
    shapes: Shapes, crs: pyproj.CRS | None, *, rook: bool, snap: float | None
) -> sparse.csr_array:
    """The 0/1 adjacency of polygons that touch or overlap, or come within `snap`."""
    west, south, east, north = shapely.total_bounds(shapes)
    tolerance = TOLERANCE * max(east - west, north - south)
    wrapped, owner = _wrap(shapes, full_turn(shapes, crs), tolerance)
    first, second = _meeting(wrapped, tolerance)
    if rook:
        along = _holds(shared_edges(wrapped, tolerance), first, second)
        rest = np.flatnonzero(~along)
        these, those = wrapped[first[rest]], wrapped[second[rest]]
        along[rest] = run_together(these, those, tolerance, snapping=False)
        if not snap:  # with it, an overlap is judged by the wider tolerance
            along[rest] |= overlap(these, those, tolerance)
        first, second = first[along], second[along]
    adjacency = from_pairs(len(shapes), owner[first], owner[second])
    if snap:
        return _snapped(adjacency, ruler_for(shapes, crs), snap, gap_unit(shapes, crs), rook)
    return adjacency


def _wrap(shapes: Shapes, turn: float | None, tolerance: float) -> tuple[Shapes, Rows]:
    """Repeat the shapes that end on the antimeridian on its other side. Gives each one's row."""
    rows = np.arange(len(shapes))
    if turn is None:
        return shapes, rows
    bounds = shapely.bounds(shapes)
    seam = rows[bounds[:, 2] - turn >= bounds[:, 0].min() - tolerance]
    moved = shapely.transform(shapes[seam], lambda xy: xy - [turn, 0])
    return np.concatenate([shapes, moved]), np.concatenate([rows, seam])


def _meeting(shapes: Shapes, tolerance: float) -> tuple[Rows, Rows]:
    """The pairs that libpysal finds to touch or overlap, and those that miss by rounding."""
    n = len(shapes)
    series = gpd.GeoSeries(shapes)
    boxes = grown(shapely.bounds(shapes), tolerance, tolerance)
    sample = sample_rows(n)
    hits = sum(len(series.sindex.query(box)) for box in boxes[sample])
    check_links(hits * n / len(sample) / 2, "Polygons that lie on one another", "Remove repeats.")

    # Graph's own buffer option and its conversion to scipy cost more than the search itself.
    pairs = graph_class().build_fuzzy_contiguity(series).adjacency.index
    focal, neighbour = (pairs.get_level_values(level).to_numpy(np.intp) for level in (0, 1))
    touching = from_pairs(n, focal, neighbour)
    first, second, _ = links_of(from_pairs(n, *series.sindex.query(boxes)))
    meet = _holds(touching, first, second)
    rest = np.flatnonzero(~meet)
    for run in batches(shapes[first[rest]], shapes[second[rest]]):
        these, those = shapes[first[rest[run]]], shapes[second[rest[run]]]
        meet[rest[run]] = shapely.dwithin(indexed(these, those), those, tolerance)
    return first[meet], second[meet]


def _snapped(
    adjacency: sparse.csr_array, ruler: Plane, snap: float, unit: str, rook: bool
) -> sparse.csr_array:
    """Add the pairs that are within `snap` of each other."""
    n = len(ruler.parts)
    width = np.sqrt(np.median(np.bincount(ruler.owner, ruler.areas())))
    if snap > width * (1 if rook else _WIDEST_SNAP):
        raise OptionError(
            f"--snap {snap:g} is too wide: it is in {unit}, and a typical area is "
            f"{show_gap(width, unit)} across. Lower it, or use --order for farther neighbours."
        )
    tree = shapely.STRtree(ruler.parts)
    sample = sample_rows(n)
    hits = sum(len(tree.query(box)) for box in ruler.surroundings(sample, snap)[0])
    check_links(hits * n / len(sample) / 2, f"--snap {snap:g}", "Lower it.")

    boxes, source = ruler.surroundings(np.arange(n), snap)
    box, part = tree.query(boxes)
    first, second, _ = links_of(from_pairs(n, source[box], part))
    one, other = ruler.owner[first], ruler.owner[second]
    new = (one != other) & ~_holds(adjacency, one, other)
    first, second = first[new], second[new]
    near = ruler.length(ruler.closest(first, second)) <= snap * (1 + TOLERANCE)
    first, second = first[near], second[near]
    if rook:
        along = np.zeros(len(first), dtype=bool)
        for run in batches(ruler.parts[first], ruler.parts[second]):
            # Detail far below the snapping distance only multiplies the pairs of edges.
            these, those = shapely.simplify(ruler.flatten(first[run], second[run]), snap / 50)
            along[run] = run_together(these, those, snap * (1 + TOLERANCE), snapping=True)
            rest = ~along[run]
            these, those = shapely.make_valid([these[rest], those[rest]])
            along[run[rest]] = overlap(these, those, snap)
        first, second = first[along], second[along]
    return adjacency + from_pairs(adjacency.shape[0], ruler.owner[first], ruler.owner[second])


def _holds(adjacency: sparse.csr_array, first: Rows, second: Rows) -> Mask:
    """Whether each pair is linked."""
    return adjacency[first, second] != 0 if len(first) else np.zeros(0, dtype=bool)
