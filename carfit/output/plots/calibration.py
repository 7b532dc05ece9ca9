"""How well each area is predicted from the others."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy import special

from carfit.output.palette import INK
from carfit.output.plots import panels as p
from carfit.results import Array, FitResult


def calibration(result: FitResult) -> Figure:
    """A histogram of `loo_pit`, beside the responses against their leave-one-out means."""
    rows = result.regions[["y", "loo_mean", "loo_pit"]].to_numpy(float)
    y, predicted, pit = rows[np.isfinite(rows[:, 2])].T
    figure, (left, right) = p.panels(2, 2, (4.4, 3.7), left=0.8, bottom=0.9)
    _histogram(left, pit)
    level = result.setup.options.level
    _scatter(right, predicted, y, np.abs(pit - 0.5) > level / 2, level)
    right.set_ylabel("log SMR" if result.setup.counts else p.shorten(result.setup.response, 34))
    for panel in (left, right):
        panel.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2, fontsize=9)
    return figure


def chance_band(areas: int, bins: int) -> tuple[int, int]:
    """The central 95% of a bar's height when the values are uniform: binomial quantiles."""
    below = special.bdtr(np.arange(areas + 1), areas, 1 / bins)
    low, high = np.searchsorted(below, [0.025, 0.975])
    return int(low), int(high)


def _histogram(panel: Axes, pit: Array) -> None:
    bins = 5 if len(pit) < 80 else 10 if len(pit) < 1000 else 20
    heights, edges = np.histogram(pit, bins, (0, 1))
    band = chance_band(len(pit), bins)
    panel.axhspan(*band, color=p.PALE, label="95% range if calibrated")
    panel.hlines(band, 0, 1, color=INK, linewidth=0.7, linestyle=":")
    panel.bar(edges[:-1], heights, 1 / bins, align="edge", color=p.BLUE, alpha=0.6, edgecolor="w")
    panel.axhline(len(pit) / bins, color=INK, linewidth=1, label="ideal")
    panel.set(xlim=(0, 1), xlabel="Leave-one-out probability of a lower value", ylabel="Areas")
    panel.locator_params(axis="y", integer=True)
    p.title(panel, "Calibration")


def _scatter(
    panel: Axes, predicted: Array, y: Array, outside: NDArray[np.bool_], level: float
) -> None:
    size = float(np.clip(45 / len(y) ** 0.5, 1.5, 5))
    groups = (
        (~outside, p.BLUE, "o", f"inside {100 * level:.10g}% interval"),
        (outside, p.colour(1), "D", "outside"),
    )
    for rows, colour, marker, label in groups:
        look: dict[str, Any] = {
            "marker": marker,
            "color": colour,
            "linestyle": "",
            "markeredgewidth": 0,
        }
        dots = panel.plot(predicted[rows], y[rows], markersize=size, alpha=0.65, **look)[0]
        dots.set_rasterized(len(y) > 5000)
        panel.plot([], [], markersize=5, label=label, **look)
    centre = float(np.median(y))
    panel.axline((centre, centre), slope=1, color=INK, linewidth=1)
    limits = (*panel.get_xlim(), *panel.get_ylim())
    span = min(limits), max(limits)
    panel.set(xlim=span, ylim=span, xlabel="Predicted from the other areas")
    p.title(panel, "Observed against predicted")
