"""Results with the shape of real ones, made without the inference code.

The figures come from one smoothing step at a fixed tau: plausible, not a posterior.
"""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse, special
from scipy.sparse.linalg import cg

from carfit.data.types import InputFile
from carfit.neighbours.types import GraphFacts
from carfit.options import Options
from carfit.results import (
    Chains,
    CompareResult,
    Curve,
    Diagnostics,
    FitResult,
    Moran,
    PoorArea,
    SelectResult,
    Setup,
    Surface,
)

Z = 1.959964


def grid(rows=4, cols=5, crs="EPSG:32617"):
    """Squares of 1 km, with an id and a name."""
    row, col = np.divmod(np.arange(rows * cols), cols)
    x, y = 500_000 + 1000.0 * col, 3_900_000 + 1000.0 * row
    ids = [f"{k + 1:05d}" for k in range(rows * cols)]
    return gpd.GeoDataFrame(
        {"id": ids, "name": [f"Area {key}" for key in ids]},
        geometry=shapely.box(x, y, x + 1000, y + 1000),
        crs=crs,
    )


def voronoi(n, seed=0):
    """About square Voronoi polygons without a CRS."""
    points = shapely.multipoints(np.random.default_rng(seed).random((n, 2)))
    cells = shapely.get_parts(shapely.voronoi_polygons(points))
    return gpd.GeoDataFrame(geometry=shapely.clip_by_rect(cells, 0, 0, 1, 1))


def make_fit(
    frame=None,
    *,
    counts=True,
    model="icar",
    method="exact",
    prior=None,
    missing=(),
    covariates=None,
    draws=0,
    geometry=True,
    source="areas.shp",
    tau=1.0,
    seed=0,
    warnings=(),
):
    """A FitResult over `frame` (default: `grid()`).

    `missing` lists rows without a response; `covariates` is a DataFrame or a dict of columns.
    Rows without geometry are left out of the fit.
    """
    frame = (grid() if frame is None else frame).reset_index(drop=True)
    rng = np.random.default_rng(seed)
    n = len(frame)
    left_out = (frame.geometry.isna() | frame.geometry.is_empty).to_numpy()
    laplacian = _laplacian(frame)
    truth = _smooth(laplacian, rng.normal(size=n), 8.0)
    expected = rng.lognormal(2.7, 0.7, n)
    observed = rng.poisson(expected * np.exp(0.35 * truth / truth.std())).astype(float)
    y = np.log((observed + 0.5) / (expected + 0.5))
    gaps = left_out | np.isin(np.arange(n), missing)
    centre, unit = (0.0, 1.0) if counts else (5.0, 2.0)
    phi = unit * _smooth(laplacian, np.where(gaps, 0, y - y.mean()), 0.4 * tau)
    y = np.where(gaps, np.nan, centre + unit * y)
    fitted = np.nanmean(y) + phi
    sd = unit * 0.32 / np.sqrt(1 + laplacian.diagonal()) * np.where(gaps, 1.5, 1)

    columns = {"y": y, "fitted_median": fitted}
    columns |= {"fitted_lower": fitted - Z * sd, "fitted_upper": fitted + Z * sd}
    columns |= {"fitted_mean": fitted, "fitted_sd": sd}
    if model == "icar":
        p_high = special.ndtr(phi / sd)
        cluster = np.select([p_high > 0.95, p_high < 0.05], ["high", "low"], "none")
        columns |= {"phi_mean": phi, "phi_sd": sd, "p_high": p_high}
        columns["cluster"] = pd.Series(cluster).mask(gaps)
    else:
        columns["residual"] = (y - fitted) / np.nanstd(y - fitted)
        columns["predicted_lower"] = np.where(gaps, fitted - 2 * Z * sd, np.nan)
        columns["predicted_upper"] = np.where(gaps, fitted + 2 * Z * sd, np.nan)
    if counts:
        observed[gaps] = np.nan
        columns |= {"observed": observed, "expected": expected, "smr": observed / expected}
        columns |= {
            f"esmr_{k}": np.exp(columns[f"fitted_{k}"]) for k in ("median", "lower", "upper")
        }
        columns |= {"esmr_sd": np.exp(fitted) * sd, "p_esmr_gt_1": special.ndtr(fitted / sd)}
    spread = 1.3 * np.nanstd(y - fitted)
    score = 1.3 * (y - fitted) / spread
    if method != "ml":
        columns["loo_mean"] = y - score * spread
        columns["loo_log_density"] = -0.5 * score**2 - np.log(spread * np.sqrt(2 * np.pi))
        columns["loo_pit"] = special.ndtr(score)
    regions = pd.DataFrame(columns)
    regions.loc[left_out] = np.nan
    ids = _column(frame, "id", "fips", "geoid")
    ids = [str(k + 1) for k in range(n)] if ids is None else ids
    names = _column(frame, "name")
    regions.insert(0, "id", ids)
    if names is not None:
        regions.insert(1, "name", names)
    if geometry:
        regions = gpd.GeoDataFrame(regions, geometry=frame.geometry.values)

    covariates = pd.DataFrame(covariates, index=range(n))
    response = {"observed": "observed", "expected": "expected"} if counts else {"response": "rate"}
    options = Options(
        **response,
        covariates=tuple(covariates),
        model=model,
        method=method,
        prior=prior,
        draws=draws,
    )
    setup = Setup(
        source=source,
        options=options,
        command=f"carfit fit {source} --model {model}",
        inputs=() if source is None else (InputFile(str(source), "0" * 64),),
        response="log SMR of observed" if counts else "rate",
        counts=counts,
        covariates=covariates,
        observed_areas=int((~gaps).sum()),
        graph=_facts(laplacian, [ids[k] for k in np.flatnonzero(left_out)]),
        engine="spectral",
        remarks=("Took id as the id.",),
        warnings=tuple(warnings),
    )
    parameters, densities = _parameters(list(covariates), model, method, tau)
    samples = {
        name: np.abs(rng.normal(row.estimate, (row.upper - row.lower) / 4, (4, 250)))
        for name, row in parameters.iterrows()
    }
    table = None
    if draws:
        table = pd.DataFrame({"chain": 1, "draw": np.arange(1, draws + 1)})
        table = table.assign(**{name: np.resize(row, draws) for name, row in samples.items()})
        if model == "icar":
            effects = phi + sd * rng.normal(size=(draws, n))
            table = table.join(pd.DataFrame(effects, columns=[f"phi[{key}]" for key in ids]))
    worst = int(np.nanargmax(np.abs(score)))
    poor = PoorArea(ids[worst], names and names[worst], y[worst], fitted[worst], 0.002)
    bayes = {"dic": 96.1, "p_dic": 31.2, "waic": 98.4, "p_waic": 27.0, "elpd_loo": -51.3}
    bayes |= {"elpd_loo_se": 7.9, "loo_coverage": 0.94, "quadrature_error": 2e-9}
    bayes |= {"poorly_predicted": (poor,), "poorly_predicted_count": 1}
    diagnostics = Diagnostics(
        moran_response=Moran(0.41, -1 / (n - 1), 1e-8),
        moran_regression_residuals=Moran(0.33, -1 / (n - 1), 2e-5),
        moran_residuals=Moran(-0.08, -1 / (n - 1), 0.27),
        neighbour_correlation={"min": 0.11, "median": 0.24, "max": 0.47},
        expected_false_flags=0.4 if model == "icar" else None,
        engine_evaluations=48,
        **({"log_likelihood": -47.2} if method == "ml" else bayes),
    )
    return FitResult(
        setup=setup,
        parameters=parameters,
        regions=regions,
        diagnostics=diagnostics,
        densities={} if method == "ml" else densities,
        rho_range=(-0.33, 0.19) if model == "car" else None,
        draws=table,
        chains=Chains(samples, (0.31, 0.35, 0.33, 0.29)) if method == "mcmc" else None,
    )


def make_compare(frame=None, *, model="icar", priors=None, **keywords):
    """A CompareResult; `keywords` go to `make_fit`."""
    icar = model == "icar"
    usual = ("reference", "carbayes", "nb") if icar else ("independence-jeffreys", "uniform")
    fits = {
        prior: make_fit(frame, model=model, prior=prior, tau=1.0 + 0.8 * k, **keywords)
        for k, prior in enumerate(priors or usual)
    }
    first = next(iter(fits.values()))
    regions = first.regions[[c for c in ("id", "name", "y") if c in first.regions]].copy()
    for prior, fit in fits.items():
        for column in ("fitted_median", "p_high", "cluster") if icar else ("fitted_median",):
            regions[f"{column}[{prior}]"] = fit.regions[column]
    flags = None
    if icar:
        clusters = regions[[f"cluster[{prior}]" for prior in fits]].fillna("")
        regions["depends_on_prior"] = clusters.ne(clusters.iloc[:, 0], axis=0).any(axis=1)
        flags = pd.DataFrame([{"prior": prior, **fit.flags} for prior, fit in fits.items()])
    if "geometry" in first.regions:
        regions = gpd.GeoDataFrame(regions, geometry=first.regions.geometry.values)
    tables = {prior: fit.parameters for prior, fit in fits.items()}
    x = np.linspace(-4, 4, 81) if icar else np.linspace(-0.329, 0.189, 81)
    names = [*fits, "independence-jeffreys", "jeffreys-rule"] if icar else list(fits)
    s = np.linspace(-2.5, 0, 61)
    z = -(x[None, :] ** 2) / 0.8 - (s[:, None] + 1.1 - 0.2 * x[None, :]) ** 2 / 0.05
    return CompareResult(
        setup=first.setup,
        fits=fits,
        parameters=pd.concat(tables, names=["prior"]).reset_index(),
        flags=flags,
        regions=regions,
        priors={name: Curve(x, -np.hypot(1, x) / (k + 1)) for k, name in enumerate(names)},
        divergence=Curve(x, np.log1p(10.0**-x) / 4) if icar else None,
        joint={name: Surface(x, s, z) for name in [*fits, "integrated likelihood"]} if icar else {},
    )


def make_select(frame=None, *, terms=("income", "density"), **keywords):
    """A SelectResult over every subset of `terms`."""
    n = len(grid() if frame is None else frame)
    rng = np.random.default_rng(1)
    fit = make_fit(frame, covariates={term: rng.normal(size=n) for term in terms}, **keywords)
    member = (np.arange(2 ** (len(terms) + 1))[:, None] >> np.arange(len(terms) + 1)) & 1 == 1
    log_marginal = member @ rng.normal(0.5, 1.5, len(terms) + 1) - 50
    probability = special.softmax(log_marginal)
    models = pd.DataFrame(
        {
            "covariates": [" + ".join(np.array(terms)[row[1:]]) for row in member],
            "spatial": member[:, 0],
            "probability": probability,
            "log_marginal": log_marginal,
            "prior_probability": 1 / len(member),
        }
    )
    return SelectResult(
        setup=fit.setup,
        models=models.sort_values("probability", ascending=False, ignore_index=True),
        inclusion=pd.DataFrame({"term": terms, "probability": probability @ member[:, 1:]}),
        spatial_probability=float(probability @ member[:, 0]),
        fraction=(len(terms) + 2) / n,
        best_command=f"carfit fit areas.shp -x {terms[0]}",
        quadrature_error=3e-9,
    )


def _column(frame, *names):
    found = [c for name in names for c in frame.columns if c.lower() == name]
    return frame[found[0]].astype(str).tolist() if found else None


def _laplacian(frame):
    shapes = frame.geometry.to_numpy()
    one, other = shapely.STRtree(shapes).query(shapes)
    adjacency = sparse.csr_array(((one != other) * 1.0, (one, other)), shape=(len(shapes),) * 2)
    return sparse.diags_array(adjacency.sum(axis=1)) - adjacency


def _smooth(laplacian, values, strength):
    return cg(sparse.eye_array(len(values)) + strength * laplacian, values)[0]


def _facts(laplacian, left_out):
    degree = laplacian.diagonal()
    return GraphFacts(
        source="queen contiguity",
        areas=len(degree) - len(left_out),
        links=int(degree.sum()) // 2,
        weighted=False,
        min_degree=int(degree.min()),
        mean_degree=float(degree.mean()),
        max_degree=int(degree.max()),
        pieces_found=1,
        pieces=1,
        islands_mode="connect",
        islands=(),
        added_links=(),
        left_out=tuple(left_out),
        repaired=0,
        gap_unit="m",
    )


def _parameters(covariates, model, method, tau):
    normal = {"intercept": (-0.06, 0.04), **dict.fromkeys(covariates, (0.8, 0.3))}
    normal["sigma2"] = (0.09, 0.02)
    if model == "car":
        normal["rho"] = (0.12, 0.015)
    unit = np.linspace(-4, 4, 201)
    bell = np.exp(-(unit**2) / 2) / np.sqrt(2 * np.pi)
    kind = "wald" if method == "ml" else "equal-tailed"
    rows = {name: (m, m - Z * s, m + Z * s, m, s, kind) for name, (m, s) in normal.items()}
    densities = {name: Curve(m + s * unit, bell / s) for name, (m, s) in normal.items()}
    if model == "icar":
        rows["tau"] = (0.6 * tau, 0.0, 2.9 * tau, np.nan, np.nan, "hpd")
        densities["tau"] = Curve(np.log10(0.6 * tau) + 0.4 * unit, bell / 0.4)
    columns = ["estimate", "lower", "upper", "mean", "sd", "interval"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("parameter")
    if method == "mcmc":
        table = table.assign(r_hat=1.002, ess=1840.0)
    return table, densities
