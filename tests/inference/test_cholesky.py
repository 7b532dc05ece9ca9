"""The sparse factorisation against dense linear algebra."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay

from carfit.errors import LimitError
from carfit.inference.cholesky import NotPositiveDefinite, Pattern, factor, ordering, symbolic


def precision(n, rows, cols, seed=0):
    """A positive definite matrix with random entries of both signs on the given links."""
    rng = np.random.default_rng(seed)
    rows, cols = np.asarray(rows, int), np.asarray(cols, int)
    keep = rows != cols
    half = sparse.coo_array((rng.normal(size=keep.sum()), (rows[keep], cols[keep])), shape=(n, n))
    links = half + half.T
    matrix = (links + sparse.diags_array(abs(links).sum(axis=1) + rng.uniform(0.01, 1, n))).tocsr()
    matrix.sort_indices()
    return matrix


def triangulation(n):
    corners = Delaunay(np.random.default_rng(n).random((n, 2))).simplices
    return precision(n, corners.ravel(), np.roll(corners, 1, axis=1).ravel())


def pieces():
    blocks = [triangulation(90), precision(5, [], []), triangulation(200), precision(2, [0], [1])]
    order = np.random.default_rng(1).permutation(297)
    return sparse.block_diag(blocks, format="csr")[order][:, order].sorted_indices()


MATRICES = {
    "one": lambda: precision(1, [], []),
    "diagonal": lambda: precision(40, [], []),
    "path": lambda: precision(300, range(299), range(1, 300)),
    "hub": lambda: precision(400, [7] * 400, range(400)),
    "complete": lambda: precision(150, *np.triu_indices(150, 1)),
    "bipartite": lambda: precision(330, np.repeat(range(30), 300), np.tile(range(30, 330), 30)),
    "random": lambda: precision(500, *np.random.default_rng(2).integers(500, size=(2, 1500))),
    "map": lambda: triangulation(900),
    "pieces": pieces,
}


def check_against_dense(matrix):
    n, dense = matrix.shape[0], matrix.toarray()
    inverse = np.linalg.inv(dense)
    found = Pattern(matrix).factor(matrix.data)
    assert found.logdet == pytest.approx(np.linalg.slogdet(dense)[1], rel=1e-12, abs=1e-12)
    rows = np.repeat(np.arange(n), np.diff(matrix.indptr))
    assert_allclose(found.inverse(), inverse[rows, matrix.indices], rtol=1e-10, atol=1e-13)
    for shape in [(n,), (n, 0), (n, 1), (n, 3), (n, 50)]:
        b = np.random.default_rng(3).normal(size=shape)
        assert_allclose(found.solve(b), inverse @ b, rtol=1e-10, atol=1e-12)
    root = found.sample(np.eye(n))
    assert_allclose(root @ root.T, inverse, rtol=1e-10, atol=1e-13)
    assert_allclose(found.sample(np.ones(n)), root.sum(axis=1), rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("name", MATRICES)
def test_agrees_with_dense_algebra(name):
    check_against_dense(MATRICES[name]())


@settings(derandomize=True, deadline=None, max_examples=60)
@given(n=st.integers(1, 120), degree=st.floats(0, 8), seed=st.integers(0, 10**6))
def test_agrees_with_dense_algebra_on_random_graphs(n, degree, seed):
    links = np.random.default_rng(seed).integers(n, size=(2, int(n * degree / 2)))
    check_against_dense(precision(n, *links, seed))


def test_work_split_into_many_calls_gives_the_same(monkeypatch):
    monkeypatch.setattr(factor, "_CHUNK_COST", 1e4)
    monkeypatch.setattr(ordering, "_CHUNK_COST", 100)
    check_against_dense(triangulation(400))


def test_stored_zeros_count_as_structure():
    matrix = triangulation(150)
    rows = np.repeat(np.arange(150), np.diff(matrix.indptr))
    matrix.data[(rows + matrix.indices) % 2 == 1] = 0
    check_against_dense(matrix)


def test_arguments_of_any_layout_are_read_and_left_alone():
    matrix = triangulation(200)
    values = matrix.data.copy()
    values.flags.writeable = False
    found = Pattern(matrix).factor(values)
    b = np.arange(800.0).reshape(200, 4)
    for method in (found.solve, found.sample):
        expected = method(b)
        assert_array_equal(b, np.arange(800.0).reshape(200, 4))
        for other in (np.asfortranarray(b), b.astype(int), np.repeat(b, 2, axis=1)[:, ::2]):
            assert_array_equal(method(other), expected)


@pytest.mark.parametrize("name", ["path", "complete", "map", "pieces"])
def test_definiteness_changes_at_the_smallest_eigenvalue(name):
    matrix = MATRICES[name]()
    pattern, smallest = Pattern(matrix), np.linalg.eigvalsh(matrix.toarray())[0]
    diagonal = matrix.indices == np.repeat(np.arange(pattern.n), np.diff(matrix.indptr))
    assert np.isfinite(pattern.factor(matrix.data - (smallest - 1e-9) * diagonal).logdet)
    with pytest.raises(NotPositiveDefinite):
        pattern.factor(matrix.data - (smallest + 1e-9) * diagonal)


@pytest.mark.parametrize("name", ["path", "complete"])
@pytest.mark.parametrize("bad", [np.nan, np.inf, 0.0])
def test_a_diagonal_entry_that_is_not_a_positive_number_is_refused(name, bad):
    matrix = MATRICES[name]()
    matrix[5, 5] = bad
    with pytest.raises(NotPositiveDefinite):
        Pattern(matrix).factor(matrix.data)


@pytest.mark.parametrize("dense", [[[1, 1], [0, 1]], [[1, 1], [1, 0]]])
def test_a_malformed_pattern_is_refused(dense):
    with pytest.raises(ValueError, match="symmetric"):
        Pattern(sparse.csr_array(np.array(dense, float)))


def test_arrays_of_the_wrong_length_are_refused():
    matrix = triangulation(20)
    pattern = Pattern(matrix)
    with pytest.raises(ValueError, match="values"):
        pattern.factor(matrix.data[1:])
    with pytest.raises(ValueError, match="rows"):
        pattern.factor(matrix.data).sample(np.ones(19))


@pytest.mark.parametrize("share", [0.999, 0.01])
def test_a_factor_past_the_limit_is_refused(monkeypatch, share):
    matrix = triangulation(300)
    monkeypatch.setattr(ordering, "_CHUNK_COST", 100)
    monkeypatch.setattr(symbolic, "MAX_BYTES", int(share * Pattern(matrix).factor_bytes))
    with pytest.raises(LimitError, match="300 areas"):
        Pattern(matrix)


@pytest.mark.parametrize("name", MATRICES)
def test_the_ordering_is_about_as_good_as_superlus(name):
    matrix = MATRICES[name]()

    def fill(matrix, method):
        options = {"SymmetricMode": True}
        return splu(matrix.tocsc(), method, diag_pivot_thresh=0, options=options).L.nnz

    order = ordering.fill_reducing_order(matrix, 10**9)
    assert sorted(order) == list(range(matrix.shape[0]))
    assert fill(matrix[order][:, order], "NATURAL") <= 1.1 * fill(matrix, "MMD_AT_PLUS_A")


def test_a_pickled_pattern_serves_several_threads():
    matrix = triangulation(2000)
    pattern = pickle.loads(pickle.dumps(Pattern(matrix)))
    expected = Pattern(matrix).factor(matrix.data).inverse()
    scales = range(1, 9)
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(lambda scale: pattern.factor(scale * matrix.data).inverse(), scales)
    for scale, inverse in zip(scales, found, strict=True):
        assert_allclose(scale * inverse, expected, rtol=1e-10, atol=1e-14)
