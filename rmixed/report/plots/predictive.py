"""The visual predictive check."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rmixed.errors import OptionError, check_option
from rmixed.formula.new_rows.grid_columns import used_columns
from rmixed.inference.distributions import check_level
from rmixed.inference.resampling.predictive import Predictive, predictive, simulated_studies
from rmixed.mixed.core.fit import Fit
from rmixed.report.plots.canvas import BLUE, GREY, ORANGE, dots, figure_of, label, panels
from rmixed.report.plots.lines import predictor_names

_MOST_PANELS = 12


def vpc(
    fit: Fit,
    ax: Any,
    x: str | None = None,
    by: str | None = None,
    bins: Any = None,
    quantiles: Sequence[float] = (0.1, 0.5, 0.9),
    level: float = 0.95,
    n: int = 500,
    seed: Any = None,
) -> Figure:
    fit.require_terms("The visual predictive check")
    check_level(level)
    if np.ndim(quantiles) != 1 or not len(quantiles) or not all(0 < own < 1 for own in quantiles):
        raise OptionError(f"quantiles must be a list of numbers between 0 and 1, not {quantiles!r}.")
    columns = used_columns(fit.design)
    numeric = [name for name in predictor_names(fit, next(iter(fit.groups))) if columns[name].dtype.kind in "iuf"]
    if not numeric:
        raise OptionError("a visual predictive check needs a numeric predictor, such as time. Use plot('check').")
    check_option("x", x := numeric[0] if x is None else x, numeric)
    check_option("by", by, [None, *columns])
    along, y, studies = np.asarray(columns[x], float), np.asarray(fit.design.rows.y), simulated_studies(fit, n, seed)
    codes, levels = pd.factorize(pd.Series(np.zeros(len(y)) if by is None else columns[by]), sort=True)
    if len(levels) > _MOST_PANELS:
        raise OptionError(f"by={by!r} has {len(levels):,} values, and a plot has at most {_MOST_PANELS} panels.")
    axes = panels(ax, len(levels), (6.5, 4.2) if by is None else (4.2, 3.4))
    for code, (panel, value) in enumerate(zip(axes, levels, strict=True)):
        own = codes == code
        dots(panel, along[own], y[own], GREY)
        _bands(panel, predictive(along[own], y[own], studies[:, own], bins, quantiles, level), quantiles, level)
        label(panel, "Visual predictive check" if by is None else f"{by} = {value}", x, str(fit.schema.response))
    axes[0].legend(loc="best", fontsize="small", frameon=False)
    return figure_of(axes[0])


def _bands(ax: Axes, found: Predictive, quantiles: Sequence[float], level: float) -> None:
    for j, quantile in enumerate(quantiles):
        color, style = (ORANGE, "-") if quantile == 0.5 else (BLUE, "--")
        ax.plot(found.centres, found.observed[:, j], style, color=color, label=f"{100 * quantile:g}% point of the data")
        ax.fill_between(found.centres, found.lower[:, j], found.upper[:, j], color=color, alpha=0.2, linewidth=0)
    ax.fill_between([], [], color=GREY, alpha=0.3, linewidth=0, label=f"{100 * level:g}% of simulated studies")
