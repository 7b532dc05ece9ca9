import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csgraph

from carfit.errors import LimitError, OptionError
from carfit.neighbours import lattice
from tests.neighbours.maps import dense, voronoi


@pytest.mark.parametrize(("contiguity", "norm"), [("rook", 1), ("queen", np.inf)])
@pytest.mark.parametrize("order", [1, 2, 50])
@pytest.mark.parametrize("shape", [(1, 1), (1, 4), (3, 5)])
def test_lattice_links_cells_within_a_distance(shape, order, contiguity, norm):
    cells = np.argwhere(np.ones(shape))
    steps = np.linalg.norm(cells[:, None] - cells, norm, axis=2)
    matrix = lattice(*shape, contiguity, order)
    assert_array_equal(matrix.toarray(), (steps > 0) & (steps <= order))
    assert matrix.dtype == np.float64 and matrix.has_canonical_format and matrix.data.all()


def test_range_of_rho_is_that_in_de_oliveira():
    values = np.linalg.eigvalsh(lattice(16, 16, "rook", 2).toarray())
    assert_allclose(1 / values[[0, -1]], [-0.243062, 0.086614], atol=1e-6)


def test_order_means_up_to_that_many_steps():
    steps = csgraph.shortest_path(dense(voronoi(60)), unweighted=True)
    assert_array_equal(dense(voronoi(60), order=3), (steps > 0) & (steps <= 3))


def test_refusals():
    with pytest.raises(LimitError, match="--order 500"):
        lattice(200, 200, "queen", 500)
    with pytest.raises(LimitError, match="lattice"):
        lattice(10**6, 10**6)
    with pytest.raises(OptionError):
        lattice(0, 3)
    with pytest.raises(OptionError, match="bishop"):
        lattice(3, 3, "bishop")
