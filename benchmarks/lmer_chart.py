"""One row for each workload, with every package's time on a logarithmic axis."""

from __future__ import annotations

import math

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from benchmarks.harness import number
from benchmarks.lmer_results import FITTERS, SHORT, Results

# Okabe and Ito's colours, with shapes as well, so that the chart can be read without them.
_COLOURS = ("#0072B2", "#56B4E9", "#222222", "#D55E00", "#009E73", "#CC79A7", "#E69F00")
STYLES = dict(zip(FITTERS, zip(_COLOURS, "opsD^vP", strict=True), strict=True))


def chart(results: Results) -> Figure:
    figure = Figure(figsize=(9, 1.6 + 0.62 * len(results.names)), layout="constrained")
    axes = figure.subplots()
    for row, name in enumerate(results.names):
        axes.axhspan(row - 0.5, row + 0.5, color="#f2f2f2" if row % 2 == 0 else "white", zorder=0)
        for place, fitter in enumerate(FITTERS):
            _mark(axes, results, name, fitter, row + 0.115 * (place - 3))
        speedup = results.fit(name, "lme4") / results.fit(name, "rmixed")
        label = f"{number(speedup, 2)}×" if math.isfinite(speedup) else "–"
        axes.text(1.09, row, label, transform=axes.get_yaxis_transform(), ha="right", va="center", weight="bold")
    axes.text(1.09, 1.01, "lme4 ÷\nrmixed", transform=axes.transAxes, ha="right", va="bottom", size=9)
    axes.set(xscale="log", xlabel="Seconds for one fit (left is faster)", ylim=(max(len(results.names), 1) - 0.5, -0.5))
    axes.set_yticks(range(len(results.names)), results.names)
    axes.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
    axes.tick_params(which="minor", labelbottom=False)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x", color="#d8d8d8", linewidth=0.6)
    axes.spines[["top", "right", "left"]].set_visible(False)
    figure.legend(handles=_legend(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def _mark(axes: Axes, results: Results, name: str, fitter: str, height: float) -> None:
    (colour, shape), record = STYLES[fitter], results.record(name, fitter)
    if record["status"] == "ok":
        face = "white" if results.excess(name, fitter) > SHORT else colour
        axes.plot(record["seconds"], height, shape, color=colour, markerfacecolor=face, markersize=7)
    elif record["status"] == "timeout":
        axes.plot(record["time_limit"], height, marker=r"$\rightarrow$", color=colour, markersize=12)


def _legend() -> list[Line2D]:
    packages = [Line2D([], [], color=c, marker=shape, ls="", label=name) for name, (c, shape) in STYLES.items()]
    return [
        *packages,
        Line2D([], [], color="grey", marker="o", markerfacecolor="white", ls="", label="ended short of the optimum"),
        Line2D([], [], color="grey", marker=r"$\rightarrow$", markersize=12, ls="", label="stopped at the time limit"),
    ]
