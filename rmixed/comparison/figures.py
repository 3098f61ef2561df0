"""The plots of a comparison. They are not pyplot's, so none appears unasked."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rmixed.comparison.solution import Column, profiled_at
from rmixed.comparison.verdict import criterion_name
from rmixed.mixed.linear.fit import LinearFit
from rmixed.report.plots.canvas import GUIDE, PALETTE, dots, figure_of, grid, label, plain
from rmixed.report.plots.residuals import residuals as draw_residuals

_MOST_COEFFICIENTS = 20
_MOST_PANELS = 9


def _panels(count: int, size: tuple[float, float]) -> list[Axes]:
    return grid(Figure(layout="constrained"), count, size, 3)


def _finished(ax: Axes) -> Figure:
    legend = figure_of(ax).legend(*ax.get_legend_handles_labels(), loc="outside upper right", ncols=4, frameon=False)
    for handle in legend.get_lines():
        handle.set(alpha=1, markersize=5)
    return figure_of(ax)


def coefficients(fit: LinearFit, columns: Sequence[Column]) -> Figure:
    own = columns[0].solution
    shifts = np.array([(column.solution.beta - own.beta) / own.errors for column in columns])
    shown = np.sort(np.argsort(-np.nanmax(np.abs(shifts), axis=0), kind="stable")[:_MOST_COEFFICIENTS])
    (ax,) = _panels(1, (7.0, 1.4 + len(shown) * (0.1 + 0.11 * len(columns))))
    ax.axvline(0, **GUIDE)
    for k, (column, color) in enumerate(zip(columns, cycle(PALETTE))):
        places = np.arange(len(shown)) + 0.6 * ((k + 0.5) / len(columns) - 0.5)
        reach, centres = 1.96 * (column.solution.errors / own.errors)[shown], shifts[k, shown]
        ax.hlines(places, centres - reach, centres + reach, color=color)
        ax.plot(centres, places, "o", markersize=4, color=color, label=plain(column.name))
    ax.set_yticks(range(len(shown)), [plain(fit.names[j], 36) for j in shown])
    ax.set_ylim(len(shown) - 0.5, -0.5)
    label(ax, x="Distance from rmixed's estimate, in its standard errors")
    return _finished(ax)


def modes(table: pd.DataFrame) -> Figure:
    effects = list(table.groupby(level=[0, 1], sort=False))[:_MOST_PANELS]
    axes = _panels(len(effects), (3.0 if len(effects) > 1 else 4.5, 3.0))
    for ax, ((group, effect), values) in zip(axes, effects, strict=True):
        ax.axline((0, 0), slope=1, **GUIDE)
        for name, color in list(zip(table.columns, cycle(PALETTE)))[1:]:
            dots(ax, values.iloc[:, 0].to_numpy(), values[name].to_numpy(), color)
            ax.lines[-1].set_label(plain(name))
        label(ax, f"{effect} | {group}", table.columns[0], table.columns[1] if table.shape[1] == 2 else "The others")
    return _finished(axes[0])


def path(fit: LinearFit, own: Column, other: Column) -> Figure:
    shares, ends = np.linspace(0, 1, 21), list(zip(own.solution.relative, other.solution.relative, strict=True))
    along = [profiled_at(fit, [(1 - share) * a + share * b for a, b in ends]) for share in shares]
    (ax,) = _panels(1, (7.0, 3.2))
    ax.plot(
        shares, [np.nan if at is None else at.criterion - own.criterion for at in along], color="black", linewidth=1
    )
    for share, column, color in zip((0, 1), (own, other), PALETTE, strict=False):
        ax.plot(share, column.criterion - own.criterion, "o", color=color, label=plain(column.name))
    label(ax, x=f"Share of the way from {own.name} to {other.name}", y=f"Rise in {criterion_name(fit)}")
    return _finished(ax)


def residuals(fit: LinearFit) -> Figure:
    return draw_residuals(fit, _panels(1, (7.0, 3.6))[0])
