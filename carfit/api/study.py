"""The frequentist studies: how the priors' intervals and estimates do on simulated data."""

import os
import shlex
import warnings
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from carfit.api.parallel import check_jobs, run_jobs
from carfit.errors import CarfitWarning, InputError, LimitError, ModelError, OptionError
from carfit.inference.graph import Graph
from carfit.inference.priors import Prior
from carfit.neighbours import build_neighbours, lattice
from carfit.notes import Notes, count
from carfit.options import Options, flag
from carfit.output.study.save import save_study
from carfit.output.study.verdicts import verdicts
from carfit.results import Array, Curve, StudyResult
from carfit.simulation.study import designs
from carfit.simulation.study.designs import PAPERS, Setting
from carfit.simulation.study.experiment import Experiment, Scores, run_experiment
from carfit.simulation.study.fits import ML, rho_prior
from carfit.simulation.study.plan import Plan
from carfit.simulation.study.spectra import CarSpectrum

if TYPE_CHECKING:
    from carfit.data.types import Areas
    from carfit.neighbours.types import Neighbours

_ALWAYS = ("model", "seed", "level", "contiguity")
_OF_A_MAP = ("id", "layer", "encoding", "order", "snap", "graph", "islands", "car_form")
_MEASURES = ("coverage", "mean_length", "mse", "bias")


@dataclass(frozen=True, kw_only=True)
class Study(StudyResult):
    """The result of `carfit.study`."""

    def save(
        self,
        folder: str | os.PathLike[str] | None = None,
        *,
        maps: bool = True,
        map_format: str = "png",
    ) -> Path:
        """Write results.csv, summary.json and, with `maps`, the figures. Returns the folder."""
        return save_study(self, folder, maps=maps, map_format=map_format)


def study(
    model: str,
    *,
    map: Any = None,
    side: int | Iterable[int] = (),
    spatial: float | Iterable[float] = (),
    prior: str | Iterable[str] = (),
    replicates: int | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    **options: Any,
) -> Study:
    """Measure the coverage, interval length and mean squared error of the priors, by simulation.

    `model` is "icar" or "car", and by default the study is the whole experiment of that model's
    paper. `map`, a path or a GeoDataFrame, takes the place of the paper's lattices. The other
    keywords mirror the flags of `carfit study`, such as `seed`, `level` and `contiguity`.
    """
    if unknown := [name for name in options if name not in (*_ALWAYS, *_OF_A_MAP)]:
        raise OptionError(f"A study has no option {unknown[0]!r}. See help(carfit.study).")
    plan = Plan(
        model=model,
        sides=_several(side),
        contiguity=options.get("contiguity"),
        spatial=_several(spatial),
        priors=_several(prior),
        replicates=replicates,
    )
    chosen = Options(**{**options, "model": model})
    result = run_study(plan, map, chosen, Notes(), jobs=jobs, scheduler=scheduler)
    for text in result.warnings:
        warnings.warn(text, CarfitWarning, stacklevel=2)
    return result


def run_study(
    plan: Plan,
    source: Any,
    options: Options,
    notes: Notes,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
) -> Study:
    """Run the plan on its lattices, or on the map `source` if that is not None."""
    check_jobs(jobs, scheduler)
    _check_place(plan, source, options)
    seed = options.seed or 0
    replicates = plan.replicates or PAPERS[plan.model].replicates
    areas = neighbours = None
    if source is None:
        settings = _lattice_settings(plan, seed, notes)
    else:
        areas, neighbours = _read_map(source, options, notes)
        settings = _map_settings(plan, areas, neighbours, options, notes)
    experiments = [
        Experiment(number, setting, _proper(plan, setting, notes), replicates, options.level, seed)
        for number, setting in enumerate(settings)
    ]

    notes.stage(f"Fitting {replicates:,} data sets in each setting", len(experiments))
    scores = {}
    running = run_jobs(run_experiment, experiments, jobs=jobs, scheduler=scheduler, notes=notes)
    with closing(running):
        for found in running:
            scores[found.number] = found
            notes.advance()
    results = pd.DataFrame(
        row for each in experiments for row in _rows(each, scores[each.number], plan.model)
    )

    path = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    options = replace(options, seed=seed)
    return Study(
        options=options,
        command=_command(plan, None if areas is None else path or "MAP", options),
        replicates=replicates,
        results=results,
        verdicts=() if areas is None else verdicts(results, options.level, replicates),
        priors=_prior_curves(experiments),
        source=path,
        inputs=(*areas.inputs, *neighbours.inputs) if areas and neighbours else (),
        graph=neighbours.facts if neighbours else None,
        remarks=tuple(dict.fromkeys(notes.remarks)),
        warnings=tuple(dict.fromkeys(notes.warnings)),
    )


def _several(values: Any) -> tuple[Any, ...]:
    return () if values is None else (values,) if np.isscalar(values) else tuple(values)


def _check_place(plan: Plan, source: Any, options: Options) -> None:
    if source is not None and plan.sides:
        raise OptionError("--side and --map cannot be used together. Leave one out.")
    for name in _OF_A_MAP:
        if source is None and name in options.given():
            raise OptionError(f"{flag(name)} needs --map FILE.")


def _lattice_settings(plan: Plan, seed: int, notes: Notes) -> list[Setting]:
    notes.stage("Decomposing the lattices", len(plan.lattices()))
    settings = []
    for side, rule in plan.lattices():
        graph = Graph(lattice(side, side, rule))
        settings += designs.lattice_settings(plan.model, graph, side, rule, plan.spatial, seed)
        notes.advance()
    return settings


def _read_map(source: Any, options: Options, notes: Notes) -> tuple["Areas", "Neighbours"]:
    from carfit.data import read_areas

    areas = read_areas(source, options, notes)
    neighbours = build_neighbours(areas, options, notes)
    n = neighbours.facts.areas
    if n > designs.MOST_AREAS:
        raise LimitError(
            f"{areas.source} has {n:,} areas, and a study takes at most {designs.MOST_AREAS:,}, as "
            "it decomposes a dense matrix. Run it on a part of the map."
        )
    if n < designs.FEWEST_AREAS:
        raise InputError(
            f"{areas.source} has {count(n, 'area')} to fit, and a study needs at least "
            f"{designs.FEWEST_AREAS}. Use a larger map."
        )
    return areas, neighbours


def _map_settings(
    plan: Plan, areas: "Areas", neighbours: "Neighbours", options: Options, notes: Notes
) -> list[Setting]:
    notes.stage("Decomposing the graph")
    return designs.map_settings(
        plan.model,
        options.car_form,
        Graph(neighbours.adjacency),
        _sites(areas, neighbours),
        options.contiguity if options.graph is None else "graph",
        plan.spatial,
        options.seed or 0,
    )


def _sites(areas: "Areas", neighbours: "Neighbours") -> Array | None:
    """The middle of each area's bounding box, standardised; None if any area has no place."""
    if areas.geometry is None:
        return None
    bounds = areas.geometry.bounds.to_numpy()[neighbours.included]
    sites = (bounds[:, :2] + bounds[:, 2:]) / 2
    if not (np.isfinite(sites).all() and np.ptp(sites, axis=0).all()):
        return None
    return (sites - sites.mean(axis=0)) / sites.std(axis=0)


def _proper(plan: Plan, setting: Setting, notes: Notes) -> tuple[Prior, ...]:
    """The plan's priors that have a proper posterior in the setting."""
    asked, spectrum = plan.parsed_priors(), setting.spectrum
    if not isinstance(spectrum, CarSpectrum):
        return asked
    proper = tuple(prior for prior in asked if spectrum.is_proper(prior, setting.x))
    if proper != asked:
        reason = (
            "The independence-jeffreys prior has an improper posterior on this graph with "
            f"p = {setting.x.shape[1]} (De Oliveira, corollary 1)"
        )
        if not proper:
            raise ModelError(f"{reason}. Use --prior jeffreys-rule, uniform or reference.")
        notes.warn(f"{reason}, and is left out there.")
    return proper


def _rows(experiment: Experiment, scores: Scores, model: str) -> Iterable[dict[str, Any]]:
    setting = experiment.setting
    for k, prior in enumerate(experiment.priors):
        for j, parameter in enumerate((PAPERS[model].parameter, "sigma2", "beta")):
            yield {
                "n": setting.x.shape[0],
                "p": setting.x.shape[1],
                "contiguity": setting.contiguity,
                "sigma2": setting.sigma2,
                "spatial": setting.spatial,
                "prior": prior.name,
                "parameter": parameter,
                **dict(zip(_MEASURES, scores.mean[k, j], strict=True)),
                **{f"{name}_se": scores.error[k, j, i] for i, name in enumerate(_MEASURES)},
                "replicates": experiment.replicates,
            }


def _prior_curves(experiments: Sequence[Experiment]) -> dict[str, dict[tuple[int, int], Curve]]:
    curves: dict[str, dict[tuple[int, int], Curve]] = {}
    for (n, p), experiment in {each.setting.x.shape: each for each in experiments}.items():
        spectrum, x = experiment.setting.spectrum, experiment.setting.x
        for prior in experiment.priors:
            if isinstance(spectrum, CarSpectrum) and prior != ML and prior.name != "uniform":
                curves.setdefault(prior.name, {})[n, p] = Curve(*rho_prior(spectrum, x, prior))
    return curves


def _command(plan: Plan, source: str | None, options: Options) -> str:
    """The call that gives the same results."""
    given = options.given() | {"contiguity": plan.contiguity, "model": None}
    flags: dict[str, Sequence[object]] = {
        "--map": [source],
        "--side": plan.sides,
        "--spatial": plan.spatial,
        "--prior": [prior.name for prior in plan.parsed_priors()] if plan.priors else [],
        "--replicates": [plan.replicates],
        **{flag(name): [value] for name, value in given.items()},
    }
    words = ["carfit", "study", plan.model]
    for name, values in flags.items():
        words += [word for value in values if value is not None for word in (name, str(value))]
    return shlex.join(words)
