"""Plots of the criterion: along each parameter, and along the optimiser's path."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rmixed.errors import OptionError
from rmixed.inference.intervals import profile as profiling
from rmixed.mixed.core.fit import Fit
from rmixed.report.plots.canvas import BLUE, GUIDE, ORANGE, figure_of, label, normal_bound, panels


def profile(fit: Fit, ax: Any, parameters: Any = None, level: float = 0.95) -> Figure:
    """ζ is the signed root of the rise in deviance. Where it is straight, Wald's interval is good."""
    quantile = normal_bound(level)
    profiled = profiling.profile(fit, parameters, level=1 - (1 - level) / 5)
    limits, axes = profiled.confint(level), panels(ax, len(profiled.curves), (3.3, 2.6))
    for panel, (name, curve) in zip(axes, profiled.curves.items(), strict=True):
        panel.plot(curve["value"], curve["zeta"], color=BLUE)
        panel.plot(profiled.estimates[name], 0, "o", color=BLUE, markersize=4)
        ends = np.clip(limits.loc[name, ["lower", "upper"]].to_numpy(float), curve["value"].min(), curve["value"].max())
        panel.axvspan(*ends, color=BLUE, alpha=0.12, linewidth=0, label=f"{100 * level:g}% interval")
        for side in (-quantile, quantile):
            panel.axhline(side, **GUIDE)
        panel.xaxis.set_major_locator(MaxNLocator(5))
        label(panel, name, "Value", "ζ")
    axes[0].legend(loc="upper left", fontsize="small")
    return figure_of(axes[0])


def convergence(fit: Fit, ax: Any) -> Figure:
    record = fit.estimate.convergence
    if not record.trace:
        raise OptionError(
            "this model holds no record of its iterations. Call refit(), and plot the model that it returns."
        )
    trace = pd.DataFrame(record.trace).set_index("iteration")
    excess = trace["value"] - trace["value"].min()
    (panel,) = panels(ax)
    panel.plot(excess.where(excess > 0), "o-", markersize=4, color=BLUE, label="Criterion above its last value")
    gradient = trace["gradient_norm"].where(trace["gradient_norm"] > 0)
    panel.plot(gradient, "s-", markersize=4, color=ORANGE, label="Norm of the gradient")
    if len(rejected := gradient[~trace["accepted"].astype(bool)]):
        panel.plot(rejected, "x", markersize=8, color="black", label="Step rejected")
    if excess.any() or gradient.notna().any():
        panel.set_yscale("log")
    panel.set_xlim(-0.5, len(trace) - 0.5)
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    panel.legend(fontsize="small")
    outcome = "Converged" if record.converged else "Not converged"
    label(panel, f"{outcome}: {record.optimizer}, {record.metric} metric", "Iteration", "Distance from the optimum")
    return figure_of(panel)
