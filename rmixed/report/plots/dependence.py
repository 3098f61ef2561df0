"""The residuals' autocorrelation and variogram, beside what the fitted structure implies."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rmixed._typing import Array
from rmixed.errors import OptionError
from rmixed.inference.dependence import Arrangement, arrangement, autocorrelations, semivariances, standardised
from rmixed.mixed.core.fit import Fit
from rmixed.report.plots.canvas import BLUE, GREY, GUIDE, ORANGE, figure_of, label, normal_bound, panels


def autocorrelation(
    fit: Fit, ax: Any, time: Any = None, within: Any = None, lags: int = 15, level: float = 0.95
) -> Figure:
    rows, bound = arrangement(fit, "time", time, within), normal_bound(level)
    table = autocorrelations(rows, standardised(fit), _count("lags", lags))
    (panel,), band, is_even = panels(ax), bound / np.sqrt(table["pairs"]), not (rows.positions % 1).any()
    meaning = f"{100 * level:g}% band if independent"
    panel.fill_between(table.index, -band, band, color=GREY, alpha=0.2, linewidth=0, label=meaning)
    if is_even and (fitted := _fitted(fit, rows, table.index.to_numpy(float))) is not None:
        panel.plot(table.index, fitted, color=BLUE, label="Fitted structure")
    _points(panel, table, 0)
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    lag = f"Lag in {rows.name}" if is_even else f"Lag, in rows ordered by {rows.name}"
    label(panel, f"Autocorrelation of the residuals of {fit.schema.response}", lag, "Autocorrelation")
    return figure_of(panel)


def variogram(fit: Fit, ax: Any, places: Any = None, within: Any = None, bins: int = 20) -> Figure:
    rows = arrangement(fit, "places", places, within)
    table = semivariances(rows, standardised(fit), _count("bins", bins))
    (panel,), line = panels(ax), np.linspace(1e-6, 1, 200) * table.index.max()
    line = line if (rows.positions % 1).any() or rows.positions.shape[1] > 1 else np.unique(np.ceil(line))
    if (fitted := _fitted(fit, rows, line)) is not None:
        panel.plot(line, 1 - fitted, color=BLUE, label="Fitted structure")
    _points(panel, table, 1)
    panel.set(xlim=(0, None), ylim=(0, None))
    label(panel, f"Variogram of the residuals of {fit.schema.response}", f"Distance in {rows.name}", "Semivariance")
    return figure_of(panel)


def _count(option: str, value: Any) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or value < 1:
        raise OptionError(f"{option} must be a positive whole number, not {value!r}.")
    return int(value)


def _fitted(fit: Fit, rows: Arrangement, distances: Array) -> Array | None:
    return fit.require_residual_model().correlations_at(distances) if rows.is_own else None


def _points(panel: Axes, table: pd.DataFrame, independent: float) -> None:
    panel.axhline(independent, **GUIDE)
    for name, marker, colour in zip(table.columns.drop("pairs"), "os", (BLUE, ORANGE), strict=False):
        panel.plot(table.index, table[name], marker, markersize=5, color=colour, label=f"{name} residuals")
    panel.legend(fontsize="small")
