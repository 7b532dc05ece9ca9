"""Both samplers against covariances from dense algebra."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from carfit.errors import ModelError, OptionError
from carfit.inference.graph import Graph
from carfit.neighbours import lattice
from carfit.simulation import fields

FORMS = {"homogeneous": 0.2, "weighted": 0.9, "autocorrelation": -0.25}


def irregular():
    """Weighted, with a hub, a tail, a second piece and a lone island, which is area 4."""
    links = [(0, 1, 1), (0, 2, 2), (0, 3, 0.5), (0, 9, 1), (1, 2, 1), (3, 7, 1.5), (7, 10, 1)]
    links += [(2, 9, 0.3), (5, 6, 1), (6, 8, 2)]
    weights = np.zeros((11, 11))
    for i, j, weight in links:
        weights[i, j] = weights[j, i] = weight
    return weights


def graph_of(weights):
    return Graph(sparse.csr_array(weights))


def icar_covariance(weights):
    return np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, rtol=1e-11, hermitian=True)


def car_parts(weights, form):
    """De Oliveira's W, and the standard deviations that scale it."""
    degree = weights.sum(axis=1)
    sd = np.ones(len(degree)) if form == "homogeneous" else np.where(degree, degree, 1) ** -0.5
    return (np.outer(sd, sd) * weights if form == "weighted" else weights), sd


def car_covariance(weights, form, rho):
    w, sd = car_parts(weights, form)
    return np.outer(sd, sd) * np.linalg.inv(np.eye(len(w)) - rho * w)


def drawn(field, count, sampler="exact", **settings):
    if sampler == "gibbs":
        settings["sweeps"] = (fields.sweeps_until(1e-3, fields.convergence_rate(field)),) * 2
    blocks = list(fields.replicates(field, count, 7, **settings))
    return {name: np.vstack([block[name] for block in blocks]) for name in blocks[0]}


def assert_independent_normal(draws, covariance):
    """Means, covariances and lag-one covariances are within 4.5 standard errors."""
    count, variances = len(draws), np.diag(covariance)
    products = np.outer(variances, variances)

    def within(errors, variance):
        assert (abs(errors) <= 4.5 * np.sqrt(variance / count) + 1e-12).all()

    within(draws.mean(axis=0), variances)
    within(draws.T @ draws / count - covariance, products + covariance**2)
    within(draws[1:].T @ draws[:-1] / count, products)


def sweep_matrix(precision):
    """Ferreira's (I - E)^-1 F."""
    return np.linalg.solve(np.tril(precision), -np.triu(precision, 1))


@pytest.mark.parametrize("sampler", ["exact", "gibbs"])
def test_icar_draws_have_the_covariance_of_the_model(sampler):
    weights = irregular()
    field = fields.icar_field(graph_of(weights))
    found = drawn(field, 40_000, sampler, mean=5, sigma2=3, tau=2)
    phi = found["phi"]
    assert_independent_normal(phi, 3 / 2 * icar_covariance(weights))
    assert_independent_normal(found["y"] - 5, 3 / 2 * icar_covariance(weights) + 3 * np.eye(11))
    assert_allclose(phi[:, [5, 6, 8]].sum(axis=1), 0, atol=1e-12)
    assert_allclose(phi.sum(axis=1), 0, atol=1e-12)
    assert not phi[:, 4].any()


@pytest.mark.parametrize("sampler", ["exact", "gibbs"])
@pytest.mark.parametrize(("form", "rho"), FORMS.items())
def test_car_draws_have_the_covariance_of_the_model(sampler, form, rho):
    weights = irregular()
    field = fields.car_field(graph_of(weights), form, rho)
    found = drawn(field, 20_000, sampler, mean=-2, sigma2=3)
    assert list(found) == ["y"]
    assert_independent_normal(found["y"] + 2, 3 * car_covariance(weights, form, rho))


class UnitVectors:
    """In place of normal draws, so that a sampler returns the root of its covariance."""

    def standard_normal(self, shape):
        return np.eye(*shape)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(n=st.integers(2, 40), degree=st.floats(0, 5), seed=st.integers(0, 10**6))
def test_exact_covariance_and_convergence_rate_on_random_graphs(n, degree, seed):
    rng = np.random.default_rng(seed)
    weights = np.triu(rng.uniform(0.1, 3, (n, n)) * (rng.random((n, n)) < degree / n), 1)
    weights[0, 1] = 1
    weights += weights.T
    graph = graph_of(weights)
    for field, covariance in [
        (fields.icar_field(graph), icar_covariance(weights)),
        (fields.car_field(graph, "weighted", 0.8), car_covariance(weights, "weighted", 0.8)),
    ]:
        root = fields.exact_sampler(field, UnitVectors())(n)
        assert_allclose(root.T @ root, covariance, atol=1e-9)

        # The greatest canonical correlation between one sweep and the next.
        precision = field.precision.toarray()
        sweep = sweep_matrix(precision + np.diag(np.diag(precision) == 0))
        squares = np.linalg.eigvals(sweep @ covariance @ sweep.T @ precision).real
        share = 1 - fields.convergence_rate(field) ** 2
        assert share == pytest.approx(1 - squares.max(), rel=2e-3)


def test_gibbs_follows_ferreiras_autoregression():
    adjacency = lattice(3, 4, "queen")
    laplacian = np.diag(adjacency.sum(axis=1)) - adjacency.toarray()
    chain = [np.zeros(12)]
    for z in np.random.default_rng(1).standard_normal((11, 12)):
        noise = np.linalg.solve(np.tril(laplacian), np.sqrt(np.diag(laplacian)) * z)
        uncentred = sweep_matrix(laplacian) @ chain[-1] + noise
        chain.append(uncentred - uncentred.mean())
    field = fields.icar_field(Graph(adjacency))
    draw = fields.gibbs_sampler(field, np.random.default_rng(1), burn_in=2, thin=3)
    assert_allclose(draw(3), chain[5::3], atol=1e-12)


@pytest.mark.parametrize("sampler", ["exact", "gibbs"])
def test_a_longer_run_begins_with_a_shorter_one(sampler):
    field = fields.icar_field(Graph(lattice(8, 9)))
    assert_array_equal(drawn(field, 3, sampler)["y"], drawn(field, 1100, sampler)["y"][:3])


@pytest.mark.parametrize("form", FORMS)
def test_rho_is_taken_up_to_its_bounds_and_no_further(form):
    graph = graph_of(irregular())
    for bound in 1 / np.linalg.eigvalsh(car_parts(irregular(), form)[0])[[0, -1]]:
        assert np.isfinite(drawn(fields.car_field(graph, form, bound * (1 - 1e-8)), 1)["y"]).all()
        for rho in (bound, bound * 1.001):
            with pytest.raises(OptionError, match="strictly between"):
                fields.car_field(graph, form, rho)


def test_the_refusal_gives_de_oliveiras_range():
    with pytest.raises(OptionError, match=r"-0\.255679 and 0\.127121"):
        fields.car_field(Graph(lattice(20, 20, "queen")), "homogeneous", 0.2)


def test_independent_areas_need_one_sweep():
    field = fields.car_field(Graph(lattice(5, 5)), "homogeneous", 0.0)
    assert fields.sweeps_until(1e-3, fields.convergence_rate(field)) == 1


def test_a_graph_without_links_is_refused():
    with pytest.raises(ModelError, match="No area has a neighbour"):
        fields.icar_field(graph_of(np.zeros((3, 3))))
