"""A layer of a map: a colour for every area, and the legend that explains it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from carfit.output.palette import MISSING

Colours = NDArray[np.uint8]

STEPS = 255  # colours in a ramp; odd, so that a diverging one has a middle


@dataclass(frozen=True)
class Legend:
    """A colour bar, some swatches, or both. Colours are "#rrggbb"."""

    label: str = ""  # what the bar measures
    aside: str = ""  # small print after the label
    ramp: tuple[str, ...] = ()  # the bar's colours from left to right, each of equal width
    ticks: tuple[tuple[float, str], ...] = ()  # place on the bar from 0 to 1, and text
    extends: tuple[bool, bool] = (False, False)  # whether values lie past the left and right ends
    swatches: tuple[tuple[str, str], ...] = ()  # colour and text; grey is last, if it is used


@dataclass(frozen=True, eq=False)
class Layer:
    """One map. Its texts may hold users' words, and need escaping in HTML."""

    name: str  # the file's stem, safe and unique
    title: str
    subtitle: str
    column: str  # of `regions`, or of the covariates, that it shows
    palette: tuple[str, ...]  # the last colour is that of an area without a value
    codes: NDArray[np.intp]  # each input area's place in the palette
    legend: Legend
    covariate: bool = False
    marked: NDArray[np.bool_] | None = None  # areas that must show, however small

    @property
    def colours(self) -> NDArray[np.str_]:
        """Each input area's colour."""
        return np.array(self.palette)[self.codes]


def with_missing(colours: Sequence[str]) -> tuple[str, ...]:
    """A palette: the colours, then grey."""
    return (*colours, MISSING)


def rgb(colours: Sequence[str]) -> Colours:
    """Colours as rows of red, green and blue."""
    digits = "".join(colour[1:] for colour in colours)
    return np.frombuffer(bytes.fromhex(digits), dtype=np.uint8).reshape(-1, 3)


def ramp(anchors: Sequence[str], steps: int = STEPS) -> tuple[str, ...]:
    """Evenly spaced colours through the anchors."""
    at = np.linspace(0, len(anchors) - 1, steps)
    channels = [np.interp(at, np.arange(len(anchors)), channel) for channel in rgb(anchors).T]
    mixed = np.column_stack(channels).round().astype(np.uint8)
    return tuple("#" + colour.tobytes().hex() for colour in mixed)
