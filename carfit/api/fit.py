"""Fit one model."""

import os
from collections.abc import Sequence

import numpy as np
import pandas as pd

from carfit import options as choices
from carfit.api.diagnose import diagnose
from carfit.api.prepare import Prepared, Source, prepare
from carfit.api.results import Fit, warning_notes
from carfit.api.sampling import draws_with_field, sample_chains, with_sampler_engine
from carfit.api.tables import draw_table, parameter_table, region_table
from carfit.inference import exact
from carfit.inference.car.ml import maximise
from carfit.inference.car.model import CarModel
from carfit.inference.graph import Graph
from carfit.inference.model import Model
from carfit.inference.posterior import Posterior
from carfit.inference.priors import parse_prior
from carfit.notes import Notes
from carfit.options import Options
from carfit.results import Curve


def fit(
    source: Source,
    *,
    response: str | None = None,
    transform: choices.Transform = "none",
    observed: str | None = None,
    expected: str | None = None,
    population: str | None = None,
    zeros: choices.Zeros = "correct",
    missing: choices.Missing = "predict",
    covariates: Sequence[str] = (),
    formula: str | None = None,
    precision: str | None = None,
    id: str | None = None,
    data: Source | None = None,
    join: str | None = None,
    layer: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    contiguity: choices.Contiguity = "queen",
    order: int = 1,
    snap: float | None = None,
    graph: str | os.PathLike[str] | None = None,
    islands: choices.Islands | None = None,
    model: choices.Model = "icar",
    car_form: choices.CarForm = "homogeneous",
    prior: str | None = None,
    method: choices.Method = "exact",
    engine: choices.Engine = "auto",
    draws: int = 0,
    seed: int | None = None,
    iterations: int = Options.iterations,
    burn_in: int = Options.burn_in,
    chains: int = Options.chains,
    level: float = Options.level,
    threshold: float = Options.threshold,
) -> Fit:
    """Fit a Gaussian ICAR or CAR model to a map with a value per area.

    `source` is a polygon file or a GeoDataFrame. The keywords mirror the flags of `carfit fit`,
    less those for output:

    - the response is `response`, or the log SMR of `observed` with `expected` or `population`;
    - `covariates` or `formula` give the rest of the mean, and `precision` each area's weight;
    - `data` is a table, a path or a DataFrame, to `join` to the map;
    - `contiguity`, `order`, `snap`, `graph` and `islands` decide the neighbours;
    - `model`, `prior` and `method` decide what is computed.

    The result has `parameters` (a DataFrame by parameter), `regions` (a GeoDataFrame, in input
    order), `diagnostics`, `draws` if any were asked for, and `save(folder)`.

    Raises `carfit.InputError` for anything that the command would answer with exit status 2, and
    warns with `carfit.CarfitWarning`.

    >>> result = carfit.fit("counties.shp", covariates=["nw_share"])
    >>> result.parameters.loc["nw_share", ["estimate", "lower", "upper"]]
    """
    options = Options(**{name: value for name, value in locals().items() if name != "source"})
    with warning_notes() as notes:
        return run_fit(source, options, notes)


def run_fit(source: Source, options: Options, notes: Notes) -> Fit:
    """Read the inputs and fit."""
    if options.method != "ml":
        parse_prior(options.prior_name, options.model)  # fail before any reading
    return fit_prepared(prepare(source, options, notes), notes)


def fit_prepared(prepared: Prepared, notes: Notes, graph: Graph | None = None) -> Fit:
    """Fit, on a `graph` of the same neighbours that earlier fits have already worked on, if any."""
    prepared = prepared.seeded(notes)
    if prepared.options.model == "car" and "threshold" in prepared.options.given():
        notes.warn("--threshold has no effect, as the proper CAR model flags no areas.")
    return fit_model(prepared, with_sampler_engine(prepared).model(notes, graph), notes)[0]


def fit_model(prepared: Prepared, model: Model, notes: Notes) -> tuple[Fit, Posterior | None]:
    """Fit a model that is set up. Also returns the posterior, unless the method is ml."""
    options, counts = prepared.options, prepared.design.counts is not None
    rng = np.random.default_rng(options.seed)
    posterior = draws = chains = None
    notes.stage(f"Finding {model.name}")
    if options.method == "ml":
        assert isinstance(model, CarModel)
        estimates = maximise(model, options.level, counts=counts, notes=notes)
    else:
        posterior = Posterior(model, parse_prior(options.prior_name, options.model), notes)
        estimates = exact.estimate(posterior, options.level, counts=counts, notes=notes)
        if options.method == "mcmc":
            estimates, draws, chains, mixing = sample_chains(
                prepared, posterior, estimates, rng, notes
            )
        elif options.draws:
            field = draws_with_field(model, options.draws, notes)
            draws = exact.draw(posterior, options.draws, rng, field=field, notes=notes)
    for warning in estimates.warnings:
        notes.warn(warning)

    notes.stage("Checking the fit")
    parameters = parameter_table(prepared, model, estimates)
    regions = region_table(prepared, model, estimates)
    curves = [Curve(*density) for density in estimates.densities]
    result = Fit(
        parameters=pd.concat([parameters, mixing], axis=1) if chains else parameters,
        regions=regions,
        diagnostics=diagnose(prepared, model, estimates, regions),
        densities=dict(zip(parameters.index, curves, strict=False)),
        rho_range=model.weights.rho_range if isinstance(model, CarModel) else None,
        draws=None if draws is None else draw_table(prepared, model, draws),
        chains=chains,
        setup=prepared.setup("fit", model, notes),
    )
    return result, posterior
