"""A study's figures: figures 2 and 3 of Keefe, Ferreira and Franck, and De Oliveira's figure 3."""

import math
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from carfit.notes import Notes
from carfit.output.plots import panels as p
from carfit.output.style import look, save_figure
from carfit.results import StudyResult

_SYMBOLS = {"tau": "τ", "rho": "ρ", "sigma2": "σ²", "beta": "β"}
_MEASURES = {"coverage": "Coverage", "mean_length": "Mean length", "mse": "MSE"}
_MARKERS = "osD^vP"
_INDEPENDENT = 1.0  # log10 of the tau beyond which data are all but independent


def write_figures(result: StudyResult, folder: Path, map_format: str, notes: Notes) -> None:
    """Write a figure for each parameter, contiguity and mean, and for car one of the priors."""
    plots: p.Plots = {
        f"{name}-{contiguity}-p{terms}": partial(performance, result, rows)
        for (name, contiguity, terms), rows in result.results.groupby(
            ["parameter", "contiguity", "p"]
        )
    }
    if result.priors:
        plots["priors"] = partial(priors, result)
    notes.stage("Drawing figures", len(plots))
    with look():
        for name, draw in plots.items():
            save_figure(draw(), folder / f"{name}.{map_format}")
            notes.advance()


def performance(result: StudyResult, rows: pd.DataFrame) -> Figure:
    """Coverage, length and MSE against the true tau or rho, with a row for each n and sigma2."""
    order = list(result.results["prior"].unique())
    groups = rows.sort_values(["n", "sigma2"], ascending=[False, True], kind="stable").groupby(
        ["n", "sigma2"], sort=False
    )
    header = 0.45 + 0.22 * math.ceil(len(order) / 4)
    figure, axes = p.panels(3 * len(groups), 3, (3.1, 2.35), header=header)
    icar = result.options.model == "icar"
    for row, ((n, sigma2), group) in enumerate(groups):
        for panel, (measure, words) in zip(axes[3 * row :], _MEASURES.items(), strict=False):
            for prior, line in group.groupby("prior", sort=False):
                _line(panel, line, measure, icar, order.index(prior))
            if measure == "coverage":
                panel.axhline(result.options.level, color=p.GREY, linewidth=0.8, zorder=0)
                panel.set_ylim(max(panel.get_ylim()[0], -0.02), 1.01)
                p.title(panel, f"n = {n:,}, σ² = {sigma2:g}")
            right = panel.get_xlim()[1]
            if icar and group["spatial"].max() > 10**_INDEPENDENT:
                left = panel.get_xlim()[0]
                panel.axvspan(_INDEPENDENT, right, color=p.PALE, linewidth=0, zorder=-1)
                panel.set_xlim(left, right)
            panel.set_xlabel(f"True {p.LOG_TAU}" if icar else "True ρ")
            panel.set_ylabel(
                words if measure == "coverage" else f"log₁₀ {words.replace('Me', 'me')}"
            )
    first = rows.iloc[0]
    height = figure.get_figheight()
    figure.suptitle(
        f"{_SYMBOLS[first['parameter']]}: {100 * result.options.level:g}% intervals and estimates "
        f"({first['contiguity']} neighbours, p = {first['p']}, {result.replicates:,} replicates; "
        "bars are ±2 Monte Carlo errors)",
        y=1 - 0.1 / height,
        fontsize=10,
    )
    handles, labels = axes[0].get_legend_handles_labels()
    figure.legend(
        handles,
        labels,
        loc="upper center",
        bbox_to_anchor=(0.5, 1 - 0.3 / height),
        ncols=4,
        fontsize=9,
    )
    return figure


def priors(result: StudyResult) -> Figure:
    """How each prior of rho depends on the map's size and on the mean."""
    designs = sorted({design for curves in result.priors.values() for design in curves})
    header = 0.15 + 0.22 * math.ceil(len(designs) / 4)
    columns = max(2, len(result.priors))
    figure, axes = p.panels(len(result.priors), columns, (3.6, 3.0), header=header)
    lines = {}
    for panel, (name, curves) in zip(axes, result.priors.items(), strict=True):
        for (n, terms), curve in curves.items():
            style = p.line_style(designs.index((n, terms)))
            lines[f"n = {n:,}, p = {terms}"] = panel.plot(curve.x, curve.y, **style)[0]
        panel.set(ylim=(0, 6), xlabel="ρ", ylabel="π(ρ) / π(0)")
        p.title(panel, name)
    figure.legend(lines.values(), lines.keys(), loc="upper center", ncols=4, fontsize=9)
    return figure


def _line(panel: Axes, rows: pd.DataFrame, measure: str, icar: bool, k: int) -> None:
    x = np.log10(rows["spatial"]) if icar else rows["spatial"]
    y, error = rows[measure], 2 * rows[f"{measure}_se"]
    if measure != "coverage":
        y, error = np.log10(y), error / (y * math.log(10))
    name = p.shorten(rows["prior"].iloc[0], 30)
    panel.plot(
        x, y, marker=_MARKERS[k % len(_MARKERS)], markersize=3, label=name, **p.line_style(k)
    )
    panel.vlines(x, y - error, y + error, color=p.colour(k), linewidth=0.7)
