"""The picture of a tipping-point analysis."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from rmixed.report.plots.canvas import BLUE, ORANGE, figure_of, label, panels


def tipping_figure(table: pd.DataFrame, point: float, ax: Any) -> Figure:
    """A one-sided interval shows as its one limit."""
    (panel,) = panels(ax)
    panel.plot(table.index, table["estimate"], color=BLUE)
    panel.fill_between(table.index, table["lower"], table["upper"], color=BLUE, alpha=0.15, linewidth=0)
    panel.plot(table.index, table[["lower", "upper"]], color=BLUE, linewidth=0.6)
    for is_significant, rows in table.groupby("significant"):
        name = f"p {'<' if is_significant else '≥'} {table.attrs['alpha']:g}"
        face = BLUE if is_significant else "white"
        panel.plot(rows.index, rows["estimate"], "o", color=BLUE, markerfacecolor=face, label=name)
    if not math.isnan(point):
        panel.axvline(point, color=ORANGE, linewidth=1.2, label=f"Tipping point, {point:.3g}")
    panel.grid(axis="y", linewidth=0.4)
    panel.legend(fontsize="small", frameon=False)
    label(panel, table.attrs["result"], f"Shift of the imputed values in {table.attrs['arm']}", "Estimate and interval")
    return figure_of(panel)
