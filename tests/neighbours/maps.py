"""Small maps for the tests, and graphs as sets of pairs of ids."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from carfit.data.types import Areas
from carfit.neighbours import build_neighbours
from carfit.notes import Notes
from carfit.options import Options


def areas_of(shapes=None, crs=None, ids=None, **columns):
    """Areas with the id column ID, or with row numbers if `ids` is None."""
    n = len(ids if shapes is None else shapes)
    keys = np.array([str(key) for key in (range(1, n + 1) if ids is None else ids)], dtype=object)
    frame = pd.DataFrame({**({} if ids is None else {"ID": keys}), **columns}, index=range(n))
    geometry = None if shapes is None else gpd.GeoSeries(list(shapes), crs=crs)
    return Areas("map.shp", keys, None if ids is None else "ID", None, frame, geometry)


def grid(rows, cols, side=1.0, shrink=0.0, origin=(0, 0)):
    """Squares, row by row."""
    y, x = np.divmod(np.arange(rows * cols), cols)
    x, y = origin[0] + x * side, origin[1] + y * side
    return shapely.box(x + shrink, y + shrink, x + side - shrink, y + side - shrink)


def voronoi(n, seed=0):
    points = shapely.multipoints(np.random.default_rng(seed).random((n, 2)))
    cells = shapely.get_parts(shapely.voronoi_polygons(points))
    return shapely.intersection(cells, shapely.box(0, 0, 1, 1))


def rotated(shapes, angle=0.4):
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    return shapely.transform(shapes, lambda xy: xy @ turn)


def build(areas, **options):
    notes = Notes()
    return build_neighbours(areas, Options(**options), notes), notes


def dense(shapes, crs=None, **options):
    """The adjacency of shapes, with no link added."""
    return build(areas_of(shapes, crs), islands="keep", **options)[0].adjacency.toarray()


def pairs(areas, **options):
    """The weight of each link, by the ids at its ends."""
    found, _ = build(areas, **options)
    ids, links = areas.ids[found.included], found.adjacency.tocoo()
    ends = zip(ids[links.row], ids[links.col], links.data, strict=True)
    return {frozenset((one, other)): weight for one, other, weight in ends}
