"""Plots that check a model's assumptions."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from rmixed._typing import Array
from rmixed.errors import OptionError, check_option
from rmixed.inference.resampling.simulated_residuals import compare_with_simulations
from rmixed.mixed.core.fit import Fit
from rmixed.report.plots.canvas import BLUE, GUIDE, ORANGE, dots, figure_of, label, panels
from rmixed.report.plots.effects import chosen_effects

# A QQ plot of more points draws this many in each tail, and as many between.
_QUANTILES_DRAWN = 500
_SIMULATIONS = 250


def _chosen_type(fit: Fit, type: str | None) -> str | None:
    """None is the plot's usual residual. Without deviance residuals it has quantile ones, if it can be simulated."""
    check_option("type", type, (None, "quantile", "pearson", "deviance"))
    if type is not None or fit.family_name == "gaussian" or fit.default_residuals != "pearson":
        return type
    return "quantile" if fit.copies is None or np.allclose(fit.copies, np.rint(fit.copies)) else None


def _residuals(fit: Fit, type: str, seed: Any) -> tuple[Array, Array, str]:
    """The fitted values, the residuals, and the name of those."""
    if type == "quantile":
        found = compare_with_simulations(fit, _SIMULATIONS, seed)
        return found.means, ndtri(found.residuals), "Quantile residual, on the normal scale"
    rows, name = fit.design.rows, f"Scaled {type.replace('pearson', 'Pearson')} residual"
    return fit.expected(rows, fit.linear_predictor(rows)), fit.residuals(type) / fit.estimate.sigma, name


def residuals(fit: Fit, ax: Any, type: str | None = None, seed: Any = 0) -> Figure:
    centres, scaled, quantity = _residuals(fit, _chosen_type(fit, type) or "pearson", seed)
    (panel,) = panels(ax)
    panel.axhline(0, **GUIDE)
    dots(panel, centres, scaled)
    panel.plot(*_binned_means(centres, scaled), color=ORANGE, label="Local mean")
    panel.legend(loc="upper right", fontsize="small")
    label(panel, f"Residuals of {fit.schema.response}", "Fitted value", quantity)
    return figure_of(panel)


def _binned_means(x: Array, y: Array) -> tuple[Array, Array]:
    """Over bins of about equal counts. Equal values of x share a bin."""
    edges = np.quantile(x, np.linspace(0, 1, max(2, round(len(x) ** (1 / 3))) + 1)[1:-1])
    bins = np.unique(np.searchsorted(edges, x), return_inverse=True)[1]
    counts = np.bincount(bins)
    return np.bincount(bins, x) / counts, np.bincount(bins, y) / counts


def qq(fit: Fit, ax: Any, group: Any = None, type: str | None = None, seed: Any = 0) -> Figure:
    if group is None:
        usual = "pearson" if fit.family_name == "gaussian" else fit.default_residuals
        _, values, quantity = _residuals(fit, _chosen_type(fit, type) or usual, seed)
        samples = [(f"Residuals of {fit.schema.response}", values)]
    elif type is not None:
        raise OptionError("type= chooses a kind of residual, and with group= the plot shows random effects. Give one.")
    else:
        samples = [(own.title, own.modes.to_numpy()) for own in chosen_effects(fit, group, None, None, cond_var=False)]
        quantity = "Conditional mode"
    axes = panels(ax, len(samples), (4.5, 4.0))
    for panel, (title, values) in zip(axes, samples, strict=True):
        _quantiles(panel, np.sort(values))
        label(panel, title, "Standard normal quantile", quantity)
    return figure_of(axes[0])


def _quantiles(ax: Axes, ordered: Array) -> None:
    """At R's plotting positions, with its line through the quartiles."""
    count, shown = len(ordered), np.arange(len(ordered))
    if count > 3 * _QUANTILES_DRAWN:
        tail = _QUANTILES_DRAWN
        shown = np.concatenate([shown[:tail], np.linspace(tail, count - tail - 1, tail).astype(int), shown[-tail:]])
    shift = 0.375 if count <= 10 else 0.5
    normal = ndtri((shown + 1 - shift) / (count + 1 - 2 * shift))
    low, high = np.quantile(ordered, [0.25, 0.75])
    ax.plot(normal, ordered[shown], "o", markersize=4 if count < 500 else 2.5, markeredgewidth=0, color=BLUE, alpha=0.7)
    ax.plot(normal[[0, -1]], (low + high) / 2 + normal[[0, -1]] * (high - low) / (2 * ndtri(0.75)), **GUIDE)
