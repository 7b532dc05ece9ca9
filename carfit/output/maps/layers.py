"""Which maps a result has, and what each one says."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from carfit.notes import count
from carfit.output import palette
from carfit.output.maps.legend import Layer
from carfit.output.maps.scales import Scale, Scales, merge_scales, scale_key, scales_of
from carfit.output.maps.shading import Shading, categories, classes, continuous, probability
from carfit.output.names import unique_names
from carfit.results import CompareResult, FitResult

_FIXED = ("observed", "esmr_median", "esmr_sd", "fitted_median", "fitted_sd", "spatial_effect")
_RESERVED = (*_FIXED, "p_high", "clusters", "residual")
_RESIDUAL: Scale = {"low": -3.0, "high": 3.0, "log": False}
_NO_DATA = "No data"
_NO_ESTIMATE = "No estimate"


def layers_of(result: FitResult | CompareResult, scales: Scales | None = None) -> list[Layer]:
    """The maps of a result, in reading order. `scales` replace the result's own."""
    if isinstance(result, CompareResult):
        return list(_compare(result))
    return list(_fit(result, {**scales_of(result), **(scales or {})}))


def _layer(name: str, column: str, title: str, subtitle: str, shading: Shading) -> Layer:
    return Layer(name, title, subtitle, column, *shading)


def _fit(result: FitResult, scales: Scales) -> Iterator[Layer]:
    yield _observed(result, scales)
    yield _estimate(result, scales)
    yield _uncertainty(result, scales)
    if "phi_mean" in result.regions:
        yield _spatial_effect(result, scales)
        yield _p_high(result)
        yield _clusters(result)
    else:
        yield _residual(result)
    covariates = result.setup.covariates
    names = unique_names(map(str, covariates.columns), _RESERVED)
    for name, (column, values) in zip(names, covariates.items(), strict=True):
        scale = scales[f"covariate:{column}"]
        if "levels" in scale:
            shading = categories(values, scale["levels"], _NO_DATA)
        else:
            shading = continuous(values, scale, palette.COVARIATE, str(column), _NO_DATA)
        yield Layer(name, str(column), "Covariate", str(column), *shading, covariate=True)


def _on_response_scale(result: FitResult, scales: Scales, column: str, missing: str) -> Shading:
    values = result.regions[column]
    if result.setup.counts:
        scale = scales[scale_key(result, "ratio")]
        return continuous(values, scale, palette.DIVERGING, "Observed / expected", missing)
    scale = scales[scale_key(result, "response")]
    return continuous(values, scale, palette.SEQUENTIAL, result.setup.response, missing)


def _observed(result: FitResult, scales: Scales) -> Layer:
    column = "smr" if result.setup.counts else "y"
    title, subtitle = f"Observed {result.setup.response}", "Before smoothing"
    if result.setup.counts:
        title, subtitle = f"Observed SMR{_of(result)}", "Before smoothing"
        if zeros := int((result.regions["smr"] == 0).sum()):
            subtitle += f". Counts of 0 ({count(zeros, 'area')}) are darkest blue"
    shading = _on_response_scale(result, scales, column, _NO_DATA)
    return _layer("observed", column, title, subtitle, shading)


def _estimate(result: FitResult, scales: Scales) -> Layer:
    setup = result.setup
    column = "esmr_median" if setup.counts else "fitted_median"
    title = f"Smoothed SMR{_of(result)}" if setup.counts else f"Smoothed {setup.response}"
    subtitle = "Estimate" if setup.options.method == "ml" else "Posterior median"
    if setup.options.model == "car":
        title = title.replace("Smoothed", "Fitted", 1)
        subtitle += " of each area's mean given the other areas"
    regions = result.regions
    if predicted := int((regions["y"].isna() & regions[column].notna()).sum()):
        subtitle += f"; predicted in {count(predicted, 'area')} without data"
    shading = _on_response_scale(result, scales, column, _NO_ESTIMATE)
    return _layer(column, column, title, subtitle, shading)


def _uncertainty(result: FitResult, scales: Scales) -> Layer:
    setup = result.setup
    column = "esmr_sd" if setup.counts else "fitted_sd"
    kind = "fitted" if setup.options.model == "car" else "smoothed"
    title = f"Uncertainty of the {kind} {'SMR' if setup.counts else setup.response}"
    label = "Standard error" if setup.options.method == "ml" else "Posterior standard deviation"
    scale = scales[scale_key(result, column)]
    shading = continuous(result.regions[column], scale, palette.UNCERTAINTY, label, _NO_ESTIMATE)
    return _layer(column, column, title, "Darker areas are less certain", shading)


def _spatial_effect(result: FitResult, scales: Scales) -> Layer:
    unit = "log SMR" if result.setup.counts else result.setup.response
    scale = scales[scale_key(result, "spatial_effect")]
    label = f"Spatial effect on {unit}"
    shading = continuous(result.regions["phi_mean"], scale, palette.DIVERGING, label, _NO_ESTIMATE)
    subtitle = f"Posterior mean: how far each area lies above or below {_baseline(result)}"
    return _layer("spatial_effect", "phi_mean", "Spatial effect", subtitle, shading)


def _p_high(result: FitResult) -> Layer:
    threshold = result.setup.options.threshold
    shading = probability(result.regions["p_high"], threshold, "Probability", _NO_ESTIMATE)
    subtitle = f"That the area lies above {_baseline(result)}"
    return _layer("p_high", "p_high", "Probability of a positive spatial effect", subtitle, shading)


def _clusters(result: FitResult) -> Layer:
    kinds = {
        "high": (palette.HIGH, "High"),
        "low": (palette.LOW, "Low"),
        "none": (palette.NEUTRAL, "Not flagged"),
    }
    values, options = result.regions["cluster"], result.setup.options
    title = f"Areas flagged for high or low {_subject(result)}"
    subtitle = f"Above or below {_baseline(result)}, with probability over {options.threshold:g}"
    shading = classes(values, kinds, _NO_DATA)
    flagged = values.isin(["high", "low"]).to_numpy()
    return Layer("clusters", title, subtitle, "cluster", *shading, marked=flagged)


def _residual(result: FitResult) -> Layer:
    values = result.regions["residual"]
    shading = continuous(values, _RESIDUAL, palette.DIVERGING, "Standard deviations", _NO_DATA)
    subtitle = "How far each response lies from its mean given the other areas"
    return _layer("residual", "residual", "Standardised residuals", subtitle, shading)


def _compare(result: CompareResult) -> Iterator[Layer]:
    fits = result.fits
    flagged = "depends_on_prior" in result.regions
    if flagged:
        yield _dependence(result)
    scales = merge_scales(scales_of(fit) for fit in fits.values())
    for name, (prior, fit) in zip(unique_names(fits), fits.items(), strict=True):
        layer = _clusters(fit) if flagged else _estimate(fit, scales)
        title = f"{'Flags' if flagged else layer.title} under the {prior} prior"
        column = f"{'cluster' if flagged else 'fitted_median'}[{prior}]"
        yield replace(layer, name=f"{layer.name}-{name}", title=title, column=column)


def _dependence(result: CompareResult) -> Layer:
    flags = result.regions[[f"cluster[{prior}]" for prior in result.fits]]
    high, low = (flags.isin([kind]).any(axis=1).to_numpy() for kind in ("high", "low"))
    depends = result.regions["depends_on_prior"].to_numpy(bool)
    kinds = {
        "high": (palette.DIVERGING[5], "High under every prior"),
        "some high": (palette.HIGH, "High under some"),
        "low": (palette.DIVERGING[3], "Low under every prior"),
        "some low": (palette.LOW, "Low under some"),
        "both": (palette.SERIES[6], "High or low, by prior"),
        "none": (palette.NEUTRAL, "Never flagged"),
    }
    cases = [high, depends & high, low, depends & low, high & low, ~(high | low)]
    values = pd.Series(np.select(cases[::-1], list(kinds)[::-1], ""))
    if not (high & low).any():
        del kinds["both"]
    shading = classes(values.mask(flags.isna().all(axis=1).to_numpy()), kinds, _NO_DATA)
    title = "Flags that depend on the prior"
    subtitle = f"{count(int(depends.sum()), 'area')}, in strong colours. Priors: "
    subtitle += ", ".join(result.fits)
    return Layer("depends_on_prior", title, subtitle, "depends_on_prior", *shading, marked=depends)


def _baseline(result: FitResult) -> str:
    adjusted = len(result.setup.covariates.columns)
    return "what the covariates predict" if adjusted else "the map's average"


def _subject(result: FitResult) -> str:
    return f"SMR{_of(result)}" if result.setup.counts else result.setup.response


def _of(result: FitResult) -> str:
    """Name the count column, unless its name says nothing."""
    name = result.setup.options.observed or "observed"
    return "" if name.lower() in ("observed", "obs", "o", "y", "smr") else f" of {name}"
