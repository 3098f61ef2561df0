"""Plots of what simulations show: the checks of a model, and the power of a test."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from rmixed._typing import Array
from rmixed.inference.resampling.follow_ups import FollowUp, checked
from rmixed.inference.resampling.simulated_residuals import Comparison
from rmixed.mixed.core.fit import Fit
from rmixed.report.plots.canvas import BLUE, GUIDE, ORANGE, PALETTE, dots, figure_of, label, panels, plain
from rmixed.report.plots.patterns import QUARTILES, draw_follow_up, draw_quartiles

_MOST_QUANTILES = 1000


def check(
    fit: Fit,
    ax: Any,
    n: int | None = None,
    seed: Any = None,
    against: Any = None,
    time: Any = None,
    within: Any = None,
    places: Any = None,
) -> Figure:
    return comparison_figure(*checked(fit, n, seed, against, time, within, places), ax)


def comparison_figure(comparison: Comparison, follow_ups: Sequence[FollowUp], ax: Any) -> Figure:
    """Four panels, or three for a continuous response, which has no zeros to count. Then one for each follow-up."""
    titles = {name: f"{name.capitalize()}: p = {p_value:.2g}" for name, (_, p_value) in comparison.tests().items()}
    zeros = comparison.zeros
    count = (3 if zeros is None else 4) + len(follow_ups)
    axes = panels(ax, count, (4.0, 3.3), across=2 if count == 4 else 3)
    for panel, found in zip(axes[count - len(follow_ups) :], follow_ups, strict=True):
        draw_follow_up(panel, found)
    _against_uniform(axes[0], comparison.residuals)
    label(axes[0], titles["uniformity"], "Uniform quantile", "Quantile residual")
    _against_prediction(axes[1], comparison)
    label(axes[1], titles["outliers"], "Rank of the predicted mean", "Quantile residual")
    _among_simulations(axes[2], comparison.spreads / comparison.spreads[1:].mean(), 30)
    label(axes[2], titles["dispersion"], "Dispersion, relative to the model's", "Simulations")
    if zeros is not None:
        step = np.ceil((np.ptp(zeros[1:]) + 1) / 30)
        _among_simulations(axes[3], zeros, np.arange(zeros[1:].min() - 0.5, zeros[1:].max() + step, step))
        axes[3].xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        label(axes[3], titles["zeros"], "Number of zeros", "Simulations")
    return figure_of(axes[0])


def _against_uniform(ax: Axes, residuals: Array) -> None:
    count = len(residuals)
    shown = np.linspace(0, count - 1, min(count, _MOST_QUANTILES)).round().astype(int)
    ax.plot([0, 1], [0, 1], **GUIDE)
    dots(ax, (shown + 0.5) / count, np.sort(residuals)[shown])


def _against_prediction(ax: Axes, comparison: Comparison) -> None:
    """Under the model, the quartiles of the residuals are level."""
    residuals, is_outlier = comparison.residuals, comparison.is_outlier
    order = np.argsort(comparison.means, kind="stable")
    ranks = (np.argsort(order) + 0.5) / len(order)
    dots(ax, ranks, residuals)
    draw_quartiles(ax, ranks, residuals).set_label("Quartiles")
    if is_outlier.any():
        ax.plot(ranks[is_outlier], residuals[is_outlier], "*", color=ORANGE, markersize=8, label="Outlier")
    ax.set(ylim=(-0.04, 1.18), yticks=(0, *QUARTILES, 1))
    ax.legend(loc="upper center", ncols=2, fontsize="small", frameon=False, borderaxespad=0)


def _among_simulations(ax: Axes, values: Array, bins: Any) -> None:
    ax.hist(values[1:], bins, color=BLUE, alpha=0.6, label="Simulated")
    ax.axvline(values[0], color=ORANGE, linewidth=2, label="Observed")
    ax.legend(fontsize="small", frameon=False)


def power_figure(table: pd.DataFrame, ax: Any, target: float | None) -> Figure:
    (panel,) = panels(ax)
    sizes = "size" if "size" in table else "nobs"
    for place, (term, rows) in enumerate(table.sort_values(sizes).groupby(level=0, sort=False)):
        reach = np.abs(rows[["lower", "upper"]].to_numpy().T - rows["power"].to_numpy())
        style: Any = {"marker": "o", "markersize": 4, "capsize": 3, "color": PALETTE[place % len(PALETTE)]}
        panel.errorbar(rows[sizes], rows["power"], reach, label=plain(term), **style)
    if target is not None:
        panel.axhline(target, **GUIDE)
    panel.set_ylim(0, 1.02)
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    panel.legend(loc="lower right", fontsize="small", frameon=False)
    label(panel, "", f"Number of {table.attrs.get('size', 'observations')}", "Power")
    return figure_of(panel)
