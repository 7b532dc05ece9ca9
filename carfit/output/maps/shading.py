"""Turn values into colours and a legend."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carfit.output.maps.legend import STEPS, Legend, ramp, with_missing
from carfit.output.maps.scales import Scale
from carfit.output.palette import CATEGORIES, DIVERGING, MISSING, NEUTRAL

_ROUNDING = 1e-9


class Shading(NamedTuple):
    """The fields of a layer that say how it is coloured."""

    palette: tuple[str, ...]
    codes: NDArray[np.intp]
    legend: Legend


def continuous(
    values: pd.Series, scale: Scale, anchors: Sequence[str], label: str, missing: str
) -> Shading:
    """Colours along a ramp. Values past its ends, a ratio of 0 among them, take the end colours."""
    numbers = values.to_numpy(float, na_value=np.nan)
    low, high, log = scale["low"], scale["high"], scale["log"]
    if high - low <= _ROUNDING * abs(high):
        middle = (low + high) / 2
        half = abs(middle) / 10 or 1.0
        low, high = middle - half, middle + half

    def place(x: NDArray[np.float64]) -> NDArray[np.float64]:
        if not log:
            return (x - low) / (high - low)
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(x, 0) / low) / math.log(high / low)

    at, known = place(numbers), ~np.isnan(numbers)
    codes = np.where(known, np.clip(np.floor(at * STEPS), 0, STEPS - 1), STEPS).astype(np.intp)
    ticks = np.array(_log_ticks(low, high) if log else _ticks(low, high))
    legend = Legend(
        label=label + (" (log scale)" if log else ""),
        ramp=ramp(anchors),
        ticks=tuple(zip(place(ticks).clip(0, 1).tolist(), _texts(ticks, log), strict=True)),
        extends=(bool((at < -_ROUNDING).any()), bool((at > 1 + _ROUNDING).any())),
        swatches=() if known.all() else ((MISSING, missing),),
    )
    return Shading(with_missing(legend.ramp), codes, legend)


def probability(values: pd.Series, threshold: float, label: str, missing: str) -> Shading:
    """Classes of probability, of which the outer two are those past the flags' threshold."""
    upper = [edge for edge in (0.8,) if edge < threshold] + [threshold]
    blues, reds = (DIVERGING[2:3], DIVERGING[6:7]) if len(upper) == 2 else ((), ())
    colours = (DIVERGING[0], *blues, NEUTRAL, *reds, DIVERGING[-1])
    p = values.to_numpy(float, na_value=np.nan)
    codes = len(upper) + sum((p > edge).astype(np.intp) - (1 - p > edge) for edge in upper)
    edges = [0, *(1 - edge for edge in reversed(upper)), *upper, 1]
    legend = Legend(
        label=label,
        ramp=tuple(colour for colour in colours for _ in range(STEPS // len(colours))),
        ticks=tuple((k / len(colours), f"{edge:.6g}") for k, edge in enumerate(edges)),
        swatches=((MISSING, missing),) if np.isnan(p).any() else (),
    )
    return Shading(with_missing(colours), np.where(np.isnan(p), len(colours), codes), legend)


def classes(values: pd.Series, kinds: Mapping[str, tuple[str, str]], missing: str) -> Shading:
    """A colour and a text for each kind of value. The legend counts the areas of each."""
    codes = pd.Index(list(kinds)).get_indexer(values.astype(object))
    codes = np.where(codes < 0, len(kinds), codes)
    entries = [*kinds.values(), (MISSING, missing)]
    totals = np.bincount(codes, minlength=len(entries))
    swatches = [(c, f"{text} ({n:,})") for (c, text), n in zip(entries, totals, strict=True)]
    legend = Legend(swatches=tuple(swatches if totals[-1] else swatches[:-1]))
    return Shading(tuple(colour for colour, _ in entries), codes, legend)


def categories(values: pd.Series, levels: Sequence[str], missing: str) -> Shading:
    """A colour for each level, or for the commonest where there are too many to tell apart."""
    texts = values.astype(object).map(str, na_action="ignore")
    others: dict[str, tuple[str, str]] = {}
    if len(levels) > len(CATEGORIES):
        common = set(texts.value_counts().index[: len(CATEGORIES) - 1])
        others = {"\0": (NEUTRAL, f"{len(levels) - len(common):,} other levels")}
        texts = texts.where(texts.isin(common) | texts.isna(), "\0")
        levels = [level for level in levels if level in common]
    kinds = {level: (colour, level) for level, colour in zip(levels, CATEGORIES, strict=False)}
    return classes(texts, kinds | others, missing)


def _ticks(low: float, high: float) -> list[float]:
    """Three to seven round numbers within a range."""
    power = 10.0 ** math.floor(math.log10((high - low) / 7))
    for step in (power, 2 * power, 2.5 * power, 5 * power, 10 * power):
        first, last = math.ceil(low / step - _ROUNDING), math.floor(high / step + _ROUNDING)
        if last - first < (5 if max(abs(low), abs(high)) >= 1e4 or step < 1e-3 else 7):
            break
    return [k * step for k in range(first, last + 1)]


def _log_ticks(low: float, high: float) -> list[float]:
    """Round numbers that are well spread on a log scale, 1 among them if it is in range."""
    if high / low < 2:
        return _ticks(low, high)
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    choices = [
        [0.25, 0.33, 0.5, 0.67, 0.8, 1, 1.25, 1.5, 2, 3, 4] if high < 5 else [],
        [0.25, 0.33, 0.5, 0.67, 1, 1.5, 2, 3, 4] if high < 3 else [],
        [0.1, 0.25, 0.5, 1, 2, 4, 10] if high < 5 else [],
    ] * math.isclose(low * high, 1)
    choices += [[m * 10.0**d for d in decades for m in steps] for steps in ((1, 2, 5), (1, 3))]
    choices += [[10.0**d for d in decades if d % k == 0] for k in (1, 2, 3, 10, 100)]
    inside = ([t for t in ticks if low <= t <= high] for ticks in choices)
    most = 5 if high >= 1e4 or low < 1e-2 else 7
    return next((ticks for ticks in inside if 2 <= len(ticks) <= most), [low, high])


def _texts(ticks: NDArray[np.float64], log: bool) -> list[str]:
    """Ticks as short texts that differ from each other."""
    largest = np.abs(ticks).max()
    unit, suffix = next(
        ((u, s) for u, s in ((1e9, "bn"), (1e6, "M")) if u <= largest < 1e3 * u and not log),
        (1, ""),
    )
    exact = [float(f"{tick / unit:.12g}") for tick in ticks]
    if not 1e-4 <= largest / unit < 1e9:
        texts = [f"{tick:.6g}" for tick in exact]
    elif log:
        texts = [f"{tick:,.0f}" if tick >= 1e3 else f"{tick:.3g}" for tick in exact]
    else:
        places = next((p for p in range(12) if all(round(t, p) == t for t in exact)), 12)
        texts = [f"{tick:,.{places}f}{suffix}" if tick else "0" for tick in exact]
    return [text.replace("-", "−") for text in texts]
