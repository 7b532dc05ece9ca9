"""The maps of a report: outlines to point at, or pictures where the areas are too many."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any

import pandas as pd

from carfit.output.maps import Atlas, Layer, Legend
from carfit.output.report import rounding, tables
from carfit.output.report.outlines import Outlines, outlines
from carfit.output.report.pictures import Picture, map_picture
from carfit.output.report.tables import Column
from carfit.output.report.words import labels
from carfit.results import CompareResult, FitResult

_MOST_MAPS = 12
_MOST_PICTURES = 7
_MOST_SHAPES = 60_000  # over all maps; a browser slows down past this
_MOST_DOTS = 150

Row = tuple[Column, str]  # a line of an area's values, and the one map that shows it ("": all)


@dataclass(frozen=True)
class LiveMap:
    """A layer as the template draws it."""

    layer: Layer
    colours: list[str]  # by input row
    strips: list[tuple[float, str]]  # where each colour of the bar starts, in percent
    dots: list[int]  # rows of the marked areas that are too small to see


@dataclass(frozen=True)
class Maps:
    """Either `live` maps, with their `outlines` and the areas' `values`, or `pictures`."""

    omitted: int
    live: list[LiveMap] = field(default_factory=list)
    outlines: Outlines | None = None
    places: tuple[str, ...] = ()  # of the insets
    values: dict[str, Any] = field(default_factory=dict)
    pictures: list[tuple[Layer, Picture]] = field(default_factory=list)


def fit_maps(result: FitResult, atlas: Atlas, layers: Sequence[Layer], folder: Path) -> Maps:
    """A fit's maps: the flags, the estimates and the raw values first."""
    first = {"cluster": 0, "esmr_median": 1, "fitted_median": 1}
    ordered = sorted(layers, key=lambda layer: 3 if layer.covariate else first.get(layer.column, 2))
    return _maps(result.regions, atlas, ordered, folder, lambda shown: _fit_rows(result, shown))


def compare_maps(
    result: CompareResult, atlas: Atlas, layers: Sequence[Layer], folder: Path
) -> Maps:
    """The maps of a comparison of priors."""
    return _maps(result.regions, atlas, layers, folder, lambda _: _compare_rows(result))


def _maps(
    regions: pd.DataFrame,
    atlas: Atlas,
    layers: Sequence[Layer],
    folder: Path,
    rows_for: Callable[[Sequence[Layer]], list[Row]],
) -> Maps:
    traced = outlines(atlas)
    if traced is None:
        shown = layers[:_MOST_PICTURES]
        pictures = [(layer, map_picture(atlas, layer, folder)) for layer in shown]
        return Maps(len(layers) - len(shown), pictures=pictures)
    shown = layers[: min(_MOST_MAPS, _MOST_SHAPES // atlas.size)]
    rows = [
        {"head": column.head, "map": only, "texts": _texts(column)}
        for column, only in rows_for(shown)
    ]
    live = [_live(layer, traced) for layer in shown]
    values = {"labels": labels(regions), "rows": rows}
    return Maps(len(layers) - len(shown), live, traced, atlas.places, values)


def _live(layer: Layer, traced: Outlines) -> LiveMap:
    dots = [row for row in traced.specks if layer.marked is not None and layer.marked[row]]
    dots = dots if len(dots) <= _MOST_DOTS else []
    return LiveMap(layer, layer.colours.tolist(), _strips(layer.legend), dots)


def _strips(legend: Legend) -> list[tuple[float, str]]:
    runs = groupby(enumerate(legend.ramp), key=lambda step: step[1])
    return [(round(100 * next(run)[0] / len(legend.ramp), 2), colour) for colour, run in runs]


def _texts(column: Column) -> list[str]:
    """A column's texts with their notes; empty, and so not shown, where there is no value."""
    pairs = zip(column.texts, column.notes or [""] * len(column.texts), strict=True)
    return [
        ""
        if text == rounding.ABSENT
        else text
        if note in ("", rounding.ABSENT)
        else f"{text} ({note})"
        for text, note in pairs
    ]


def _fit_rows(result: FitResult, layers: Sequence[Layer]) -> list[Row]:
    regions, setup = result.regions, result.setup
    columns = tables.estimates(result, regions)
    if result.flags is not None:
        columns += tables.from_covariates(result, regions)
        chances = [rounding.chance(p, setup.options.threshold) for p in regions["p_high"]]
        columns.append(Column("Probability of a positive spatial effect", chances))
        columns.append(tables.flag_column("Flag", regions["cluster"]))
    else:
        ends = regions[["predicted_lower", "predicted_upper"]]
        head = f"Range for the missing {'log SMR' if setup.counts else 'value'}"
        lower, upper = (ends[name] for name in ends)
        columns.append(
            tables.interval(head, lower, upper, rounding.decimals_for(ends, upper - lower))
        )
    rows = [(column, "") for column in columns]
    heads = {"phi_mean": "Spatial effect", "residual": "Standardised residual"}
    heads |= dict.fromkeys(("esmr_sd", "fitted_sd"), "Standard deviation")
    covariates = setup.covariates.rename(columns=str)
    for layer in layers:
        if layer.covariate:
            rows.append((_values(layer.column, covariates[layer.column]), layer.name))
        elif layer.column in heads:
            rows.append((_values(heads[layer.column], regions[layer.column]), layer.name))
    return rows


def _values(head: str, values: pd.Series) -> Column:
    if not pd.api.types.is_float_dtype(values):
        return Column(head, ["" if pd.isna(value) else str(value) for value in values])
    numbers = values.astype(float)
    return tables.figures(head, numbers, rounding.decimals_for(numbers))


def _compare_rows(result: CompareResult) -> list[Row]:
    columns: list[Column] = []
    for prior, fit in result.fits.items():
        *raw, point, ends = tables.estimates(fit, fit.regions)
        columns = columns or raw
        columns.append(Column(f"{point.head}, {prior}", point.texts, notes=ends.texts))
    if result.flags is not None:
        columns += [
            tables.flag_column(f"Flag, {prior}", result.regions[f"cluster[{prior}]"])
            for prior in result.fits
        ]
    return [(column, "") for column in columns]
