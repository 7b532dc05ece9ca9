"""The papers' formulas as printed, for one data set: dense matrices and a very fine grid."""

import numpy as np
from scipy import linalg, optimize, special

T = np.arange(-22, 22, 0.005)


def icar(adjacency, x, y, prior, level):
    """Keefe, Ferreira and Franck (14), (19) and (25); medians, and the shortest tau interval."""
    n, p = x.shape
    spread = np.linalg.pinv(np.diag(adjacency.sum(axis=1)) - adjacency, 1e-10, hermitian=True)
    t = T
    tau = np.exp(t)
    contrasts = linalg.null_space(x.T)
    xi, turn = np.linalg.eigh(contrasts.T @ spread @ contrasts)
    xi[xi < 1e-10] = 0
    scale = 1 + xi / tau[:, None]
    z = turn.T @ contrasts.T @ y
    rate = (z**2 / scale).sum(axis=1) / 2
    if prior.gamma:
        a1, b1, a2, b2 = prior.gamma
        shape, rate, log_prior = (n - p) / 2 + a1 + a2, rate + b1 + b2 * tau, a2 * t
    else:
        shape, log_prior = (n - p) / 2, np.log((xi / (tau[:, None] + xi)).std(axis=1))
    weights = _normalise(log_prior - np.log(scale).sum(axis=1) / 2 - shape * np.log(rate))

    # Generalised least squares is least squares, corrected by regression on the contrasts.
    solve = np.linalg.pinv(x)
    link = solve @ spread @ contrasts @ turn
    shrink = 1 / (tau[:, None] + xi)
    beta = solve @ y - (shrink * z) @ link.T
    variance = np.diag(solve @ solve.T) + np.maximum(
        (np.diag(solve @ spread @ solve.T) - (shrink @ link.T**2)) / tau[:, None], 0
    )
    starts = np.linspace(0, 1 - level, 20_001)[:-1]
    lower, upper = (np.exp(_quantile(t, weights, starts + shift)) for shift in (0, level))
    best = np.argmin(upper - lower)
    spatial = [lower[best], np.exp(_quantile(t, weights, 0.5)), upper[best]]
    return np.array(spatial), *_mixtures(weights, shape, rate, beta, variance, level)


def car(adjacency, x, y, prior, level):
    """De Oliveira (8) to (11) and remark 4; means and equal tails."""
    n, p = x.shape
    values = np.linalg.eigvalsh(adjacency)
    low, high = 1 / values[0], 1 / values[-1]
    angle = (np.arange(3000) + 0.5) * np.pi / 3000  # this scale too absorbs the poles
    rho = low + (high - low) * (1 - np.cos(angle)) / 2
    precision = np.eye(n) - rho[:, None, None] * adjacency
    gram = x.T @ precision @ x
    beta = np.linalg.solve(gram, (x.T @ precision @ y)[..., None])[..., 0]
    residual = y - beta @ x.T
    rate = np.einsum("gi,gij,gj->g", residual, precision, residual) / 2
    log_gram = np.linalg.slogdet(gram)[1]
    jeffreys = np.log((values / (1 - np.outer(rho, values))).std(axis=1))
    a, log_prior = 1, {"uniform": 0, "independence-jeffreys": jeffreys}.get(prior.name)
    if prior.name == "jeffreys-rule":
        a, log_prior = 1 + p / 2, jeffreys + log_gram / 2
    if prior.name == "reference":
        projection = np.eye(n) - x @ np.linalg.inv(gram) @ x.T @ precision
        v = np.linalg.inv(precision) @ adjacency @ projection
        log_prior = (
            np.log(np.einsum("gij,gji->g", v, v) - np.einsum("gii->g", v) ** 2 / (n - p)) / 2
        )
    shape = (n - p) / 2 + a - 1
    likelihood = (np.linalg.slogdet(precision)[1] - log_gram) / 2 - shape * np.log(rate)
    weights = _normalise(likelihood + log_prior + np.log(np.sin(angle)))
    ends = _quantile(angle, weights, np.array([1 - level, 1, 1 + level]) / 2)
    spatial = low + (high - low) * (1 - np.cos(ends)) / 2
    variance = np.diagonal(np.linalg.inv(gram), axis1=1, axis2=2)
    sigma2, coefficients = _mixtures(weights, shape, rate, beta, variance, level)
    spatial[1], sigma2[1] = weights @ rho, weights @ rate / (shape - 1)
    coefficients[:, 1] = weights @ beta
    return spatial, sigma2, coefficients


def ml(adjacency, x, y, level):
    """De Oliveira (2) maximised, with intervals from the inverse of the Fisher information."""
    n = len(y)
    values = np.linalg.eigvalsh(adjacency)

    def profile(rho):
        precision = np.eye(n) - rho * adjacency
        covariance = np.linalg.inv(x.T @ precision @ x)
        beta = covariance @ x.T @ precision @ y
        sigma2 = (y - x @ beta) @ precision @ (y - x @ beta) / n
        return n * np.log(sigma2) - np.linalg.slogdet(precision)[1], beta, sigma2, covariance

    # On a small map the likelihood may have a second mode, close to a bound.
    grid = 1 / values[0] + (1 / values[-1] - 1 / values[0]) * special.expit(
        np.linspace(-15, 15, 121)
    )
    best = np.argmin([profile(rho)[0] for rho in grid])
    bounds = (grid[best - 1], grid[best + 1])
    rho = optimize.minimize_scalar(
        lambda rho: profile(rho)[0], bounds=bounds, method="bounded", options={"xatol": 1e-12}
    ).x
    _, beta, sigma2, covariance = profile(rho)
    slopes = [np.linalg.solve(np.eye(n) - rho * adjacency, adjacency), np.eye(n) / sigma2]
    information = np.array([[np.trace(a @ b) / 2 for a in slopes] for b in slopes])
    errors = np.sqrt(np.diag(np.linalg.inv(information)))
    sides = special.ndtri((1 + level) / 2) * np.array([-1, 0, 1])
    coefficients = beta[:, None] + np.outer(np.sqrt(sigma2 * np.diag(covariance)), sides)
    return rho + errors[0] * sides, sigma2 + errors[1] * sides, coefficients


def _normalise(log_density):
    weights = np.exp(log_density - log_density.max())
    return weights / weights.sum()


def _quantile(grid, weights, probs):
    edges = np.append(grid, 2 * grid[-1] - grid[-2]) - (grid[1] - grid[0]) / 2
    return np.interp(probs, np.append(0, np.cumsum(weights)), edges)


def _mixtures(weights, shape, rate, beta, variance, level):
    held = weights > 1e-12
    weights, rate, beta, variance = weights[held], rate[held], beta[held], variance[held]

    def ends(cdf, reach):
        probs = np.array([1 - level, 1, 1 + level]) / 2
        return [optimize.brentq(lambda v, q=q: weights @ cdf(v) - q, -reach, reach) for q in probs]

    sigma2 = np.exp(ends(lambda v: special.gammaincc(shape, rate / np.exp(v)), 40))
    scales = np.sqrt(variance * rate[:, None] / shape)
    coefficients = [
        ends(
            lambda v, centre=centre, scale=scale: special.stdtr(2 * shape, (v - centre) / scale),
            1e5,
        )
        for centre, scale in zip(beta.T, scales.T, strict=True)
    ]
    return sigma2, np.array(coefficients)
