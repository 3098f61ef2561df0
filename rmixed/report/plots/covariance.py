"""The covariance of a subject's residuals, as a picture."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rmixed.mixed.core.fit import Fit
from rmixed.report.plots.canvas import BLUE, PALETTE, figure_of, label, panels, plain
from rmixed.report.varcorr import correlations

_MOST_ANNOTATED, _MOST_DRAWN = 12, 60


def residual_covariance(fit: Fit, ax: Any) -> Figure:
    """For each group, the correlations and deviations by visit, or without a few visits the correlation by distance."""
    model = fit.require_residual_model()
    line = model.line(_MOST_DRAWN)
    by_distance, tables = line is not None, model.covariances(line)
    count = 1 if by_distance else 2
    axes = panels(ax, count * len(tables), (4.8, 4.0), across=2)
    for place, (group, table) in enumerate(tables.items()):
        suffix = f": {model.group} {group}" if model.group else ""
        if by_distance:
            _by_distance(axes[place], table)
            label(
                axes[place],
                f"Residual correlation{suffix}",
                f"Distance in {', '.join(table.index.names)}",
                "Correlation",
            )
        else:
            _by_visit(axes[2 * place], axes[2 * place + 1], table, suffix)
    return figure_of(axes[0])


def _by_distance(ax: Axes, table: pd.DataFrame) -> None:
    """A curve for each axis that has positions on it, of which the first is the origin."""
    positions, values = table.index.to_frame().to_numpy(), correlations(table.to_numpy())[0]
    for axis, name in enumerate(table.index.names):
        if (own := ~np.delete(positions, axis, axis=1).any(axis=1)).sum() > 1:
            ax.plot(positions[own, axis], values[own], color=PALETTE[axis % len(PALETTE)], label=plain(name))
    if len(ax.lines) > 1:
        ax.legend(frameon=False)


def _by_visit(grid: Axes, line: Axes, table: pd.DataFrame, suffix: str) -> None:
    matrix, names, name = (
        correlations(table.to_numpy()),
        [plain(visit, 12) for visit in table.index],
        str(table.index.name),
    )
    image = grid.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1)
    if len(names) > _MOST_ANNOTATED:  # otherwise each cell shows its number
        figure_of(grid).colorbar(image, ax=grid, shrink=0.8, ticks=[-1, 0, 1])
    for (i, j), value in np.ndenumerate(matrix) if len(names) <= _MOST_ANNOTATED else ():
        size, colour = "small" if len(names) < 7 else "xx-small", "white" if abs(value) > 0.6 else "black"
        grid.text(j, i, f"{value:.2f}", ha="center", va="center", fontsize=size, color=colour)
    line.plot(np.sqrt(np.diag(table)), "o-", color=BLUE)
    line.set_ylim(0, 1.1 * np.sqrt(np.diag(table).max()))
    ticks = range(0, len(names), 1 + (len(names) - 1) // _MOST_ANNOTATED)
    for axis in (grid.xaxis, grid.yaxis, line.xaxis):
        axis.set_ticks(ticks, [names[tick] for tick in ticks])
    label(grid, f"Residual correlation{suffix}", name, name)
    label(line, f"Residual standard deviation{suffix}", name, "Standard deviation")
