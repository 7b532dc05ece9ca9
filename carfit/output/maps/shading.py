"""Turn values into colours and a legend."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carfit.output.maps.legend import STEPS, Legend, ramp, with_missing
from carfit.output.maps.scales import Scale
from carfit.output.palette import CATEGORIES, DIVERGING, HIGH, LOW, MISSING, NEUTRAL

Place = Callable[[NDArray[np.float64]], NDArray[np.float64]]  # values to places on a bar

_ROUNDING = 1e-9
_BAR_LETTERS = 44  # digits that fit along a colour bar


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
    legend = Legend(
        label=label + (" (log scale)" if log else ""),
        ramp=ramp(anchors),
        ticks=_ticks(low, high, log, place),
        extends=(bool((at < -_ROUNDING).any()), bool((at > 1 + _ROUNDING).any())),
        swatches=() if known.all() else ((MISSING, missing),),
    )
    return Shading(with_missing(legend.ramp), codes, legend)


def probability(values: pd.Series, threshold: float, label: str, missing: str) -> Shading:
    """Classes of probability, of which the outer two are those past the flags' threshold."""
    upper = [edge for edge in (0.8,) if edge < threshold] + [threshold]
    blues, reds = (DIVERGING[3:4], DIVERGING[5:6]) if len(upper) == 2 else ((), ())
    colours = (LOW, *blues, NEUTRAL, *reds, HIGH)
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


def _ticks(low: float, high: float, log: bool, place: Place) -> tuple[tuple[float, str], ...]:
    """The finest set of round numbers within a range whose texts have room."""
    for candidates in chain(_log_ticks(low, high) if log else (), _linear_ticks(low, high)):
        at = place(np.array(candidates, dtype=float))
        inside = (at > -_ROUNDING) & (at < 1 + _ROUNDING)
        if inside.sum() < 2:
            continue
        at, texts = at[inside].clip(0, 1), _texts(np.array(candidates)[inside], log)
        widths = np.array([len(text) for text in texts]) + 2.5
        if (np.diff(at) * _BAR_LETTERS >= (widths[1:] + widths[:-1]) / 2).all():
            return tuple(zip(at.tolist(), texts, strict=True))
    return ((0.0, f"{low:.6g}"), (1.0, f"{high:.6g}"))


def _linear_ticks(low: float, high: float) -> Iterator[Sequence[float]]:
    power = 10.0 ** math.floor(math.log10((high - low) / 7))
    for step in (multiple * power for multiple in (1, 2, 5, 10, 20, 50)):
        if high - low <= 7 * step:
            yield [k * step for k in range(math.floor(low / step), math.ceil(high / step) + 1)]


def _log_ticks(low: float, high: float) -> Iterator[Sequence[float]]:
    """Round numbers that are well spread on a log scale; in pairs about 1 for a ratio."""
    if high / low < 2:
        return
    if math.isclose(low * high, 1) and high < 10:
        for above in ((1.2, 1.4, 1.7), (1.25, 1.5, 2), (1.5, 2, 3), (2, 3, 5), (2, 4), (2, 5, 10)):
            if high < 1.35 * above[-1]:
                below = [round(1 / tick, 2) for tick in reversed(above)]
                yield [*below, 1, *above]
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for multiples in ((1, 2, 5), (1, 3)):
        yield [m * 10.0**d for d in decades for m in multiples]
    for every in (1, 2, 3, 10, 100):
        yield [10.0**d for d in decades if d % every == 0]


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
