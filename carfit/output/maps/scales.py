"""The range of each map's colours, as plain data that several results can share.

A scale is `{"low": a, "high": b, "log": bool}`, or `{"levels": [...]}` for categories.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from carfit.results import CompareResult, FitResult, SelectResult

Scale = Mapping[str, Any]
Scales = Mapping[str, Scale]

_TAIL = 0.02  # at most this share of the areas lies past either end
_FENCE = 1.0  # interquartile ranges past a quartile: a scale reaches this far if the values do
_LEAST_SPREAD = 1.5  # the top of a scale of standard deviations, over its bottom
_WIDE = 30  # positive values that span this factor, and are skewed, get a log scale


def scale_key(result: FitResult, quantity: str) -> str:
    """Scales are shared only between fits of one response."""
    return f"{quantity}:{result.setup.response}"


def scales_of(result: FitResult | CompareResult | SelectResult) -> dict[str, Scale]:
    """The scales that a result's own maps would take. Small, and valid JSON."""
    if not isinstance(result, FitResult):
        return {}
    regions = result.regions
    if result.setup.counts:
        with np.errstate(divide="ignore"):
            raw, smooth = np.log(regions["smr"]), np.log(regions["esmr_median"])
        reach = max(_reach(raw, 0.05), _reach(smooth, _TAIL / 2)) or 0.1
        scales = {"ratio": _between(np.exp(-reach), np.exp(reach), log=True)}
        scales["esmr_sd"] = _spread(regions["esmr_sd"])
    else:
        both = [_sequential(regions[column], log=False) for column in ("y", "fitted_median")]
        scales = {"response": _merge(both), "fitted_sd": _spread(regions["fitted_sd"])}
    if "phi_mean" in regions:
        reach = _reach(regions["phi_mean"], _TAIL / 2)
        # An effect that is slight beside its own uncertainty should look pale.
        reach = max(reach, _reach(regions["phi_sd"], 0.5)) or 1.0
        scales["spatial_effect"] = _between(-reach, reach)
    keyed = {scale_key(result, quantity): scale for quantity, scale in scales.items()}
    for name, values in result.setup.covariates.items():
        keyed[f"covariate:{name}"] = _covariate(values)
    return keyed


def merge_scales(several: Iterable[Scales]) -> dict[str, Scale]:
    """Scales that cover those of several results, so that a colour means the same in each."""
    gathered: dict[str, list[Scale]] = {}
    for scales in several:
        for key, scale in scales.items():
            gathered.setdefault(key, []).append(scale)
    alike = {key: own for key, own in gathered.items() if len({"levels" in s for s in own}) == 1}
    return {key: _merge(own) for key, own in alike.items()}


def _merge(scales: list[Scale]) -> Scale:
    if "levels" in scales[0]:
        return {"levels": list(dict.fromkeys(level for s in scales for level in s["levels"]))}
    low, high = min(s["low"] for s in scales), max(s["high"] for s in scales)
    return _between(low, high, log=all(s["log"] for s in scales))


def _between(low: float, high: float, *, log: bool = False) -> Scale:
    return {"low": float(low), "high": float(high), "log": log}


def _finite(values: ArrayLike) -> np.ndarray:
    numbers = pd.Series(values).to_numpy(float, na_value=np.nan)
    return numbers[np.isfinite(numbers)]


def _ends(values: np.ndarray, tail: float) -> tuple[float, float]:
    """The range of the values, without a few outliers that would wash out the rest."""
    low, q1, q3, high = np.quantile(values, [tail, 0.25, 0.75, 1 - tail])
    if low == high:
        return values.min(), values.max()
    inner = values[(values >= q1 - _FENCE * (q3 - q1)) & (values <= q3 + _FENCE * (q3 - q1))]
    ordered, skip = np.sort(values), max(int(tail * len(values)), int(len(values) >= 10))
    return inner.min(initial=ordered[skip]), inner.max(initial=ordered[-1 - skip])


def _reach(values: ArrayLike, tail: float) -> float:
    """How far from zero a diverging scale must go; a `tail` of 0.5 gives the median's distance."""
    distances = np.abs(_finite(values))
    if not len(distances):
        return 0.0
    return float(np.median(distances) if tail == 0.5 else _ends(distances, tail)[1])


def _sequential(values: ArrayLike, log: bool | None = None) -> Scale:
    finite = _finite(values)
    if not len(finite):
        return _between(0, 0)
    low, high = _ends(finite, _TAIL)
    if log is None:
        skewed = np.median(finite) < low + 0.2 * (high - low)
        log = bool(finite.min() > 0 and high > _WIDE * low and skewed)
    if log:
        low, high = np.exp(_ends(np.log(finite), _TAIL))
    return _between(low, high, log=log)


def _spread(values: ArrayLike) -> Scale:
    """Standard deviations that hardly differ should look alike, not run from white to black."""
    scale = _sequential(values)
    return {**scale, "high": max(scale["high"], _LEAST_SPREAD * scale["low"])}


def _covariate(values: pd.Series) -> Scale:
    if values.dtype.kind in "iuf":
        return _sequential(values)
    levels = values.astype("category").cat.remove_unused_categories().cat.categories
    return {"levels": list(dict.fromkeys(map(str, levels)))}
