"""Maps and data for the benchmarks, the same on every run."""

import geopandas as gpd
import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial import Delaunay

from carfit.inference.graph import Graph

Array = NDArray[np.float64]


def points(n: int) -> Array:
    return np.random.default_rng(n).random((n, 2))


def delaunay(n: int) -> sparse.csr_array:
    """The neighbours of n Voronoi cells, without the cost of their polygons."""
    starts, neighbours = Delaunay(points(n)).vertex_neighbor_vertices
    adjacency = sparse.csr_array((np.ones(len(neighbours)), neighbours, starts), (n, n))
    adjacency.sort_indices()
    return adjacency


def response(adjacency: sparse.csr_array, columns: int = 1) -> tuple[Array, Array]:
    """A covariate (n,), and responses (n, columns) from the ICAR model with tau = 0.5."""
    graph, rng = Graph(adjacency), np.random.default_rng(0)
    x = rng.normal(size=graph.n)
    phi = graph.centre(graph.grounded().sample(rng.normal(size=(graph.n, columns)))) * np.sqrt(2)
    return x, 1 + x[:, None] / 2 + phi + rng.normal(size=phi.shape)


def voronoi(n: int) -> gpd.GeoDataFrame:
    """n polygons with the columns `id`, `y` and `x`."""
    side = 3e6
    square = shapely.box(0, 0, side, side)
    sites = shapely.multipoints(side * points(n))
    cells = shapely.get_parts(shapely.voronoi_polygons(sites, extend_to=square, ordered=True))
    outside = ~shapely.within(cells, square)
    cells[outside] = shapely.intersection(cells[outside], square)
    x, y = response(delaunay(n))
    columns = {"id": [f"A{k}" for k in range(n)], "y": y[:, 0], "x": x}
    return gpd.GeoDataFrame(columns, geometry=cells, crs="EPSG:5070")
