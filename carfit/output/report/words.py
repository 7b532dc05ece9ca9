"""Phrases that the parts of a report share."""

from collections.abc import Sequence
from pathlib import PurePath

import pandas as pd

from carfit.notes import count
from carfit.results import FitResult, Setup

MODELS = {"icar": "hierarchical ICAR model", "car": "proper CAR model"}


def listing(items: Sequence[str], most: int = 6) -> str:
    """Items in a sentence: "a, b and c", or "a, b, c and 4 more"."""
    if len(items) > most + 1:
        items = [*items[:most], f"{len(items) - most:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def names(regions: pd.DataFrame) -> list[str]:
    """Each area's name; empty where it has none."""
    if "name" not in regions:
        return [""] * len(regions)
    return [name if isinstance(name, str) else "" for name in regions["name"].tolist()]


def labels(regions: pd.DataFrame) -> list[str]:
    """Areas as a sentence names them: "Anson (37007)", or "area 12"."""
    pairs = zip(names(regions), map(str, regions["id"]), strict=True)
    return [f"{name} ({key})" if name and name != key else f"area {key}" for name, key in pairs]


def title(setup: Setup) -> str:
    """What the report is about: "UNEMP", "Observed against expected: deaths"."""
    if not setup.counts:
        return setup.response
    column = setup.options.observed or "observed"
    telling = column.lower() not in ("observed", "obs", "o", "y", "smr")
    return "Observed against expected" + (f": {column}" if telling else " counts")


def subtitle(setup: Setup, *more: str) -> str:
    """The line under the title: the file, the number of areas, and what was done."""
    source = [PurePath(setup.source).name] if setup.source else []
    return " · ".join([*source, count(len(setup.covariates), "area"), *more])


def coefficients(result: FitResult) -> list[str]:
    """The covariates in `parameters`: all rows but the intercept and the last two."""
    return [name for name in result.parameters.index[:-2] if name != "intercept"]


def baseline(result: FitResult) -> str:
    """What a spatial effect is measured against."""
    if coefficients(result):
        return "what the covariates predict"
    if result.setup.graph.pieces > 1:
        return "the level of their own piece of the map"
    return "the overall level of the map"
