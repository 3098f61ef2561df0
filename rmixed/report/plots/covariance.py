"""The covariance of a subject's residuals, as a picture."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rmixed.formula.coding.visits import POSITION
from rmixed.mixed.core.estimate import RESIDUAL
from rmixed.mixed.core.fit import Fit
from rmixed.report.plots.canvas import BLUE, figure_of, label, panels, plain
from rmixed.report.residual_covariance import covariances_by_group
from rmixed.report.varcorr import correlations

_MOST_ANNOTATED, _MOST_DRAWN = 12, 60


def residual_covariance(fit: Fit, ax: Any) -> Figure:
    """For each group, the correlations and deviations by visit, or without a few visits the correlation by distance."""
    coding = fit.schema.residual
    by_distance = coding and (coding.visits is None or len(coding.visits) > _MOST_DRAWN)
    tables = covariances_by_group(fit, _along_a_line(fit) if by_distance else None)
    count = 1 if by_distance else 2
    axes = panels(ax, count * len(tables), (4.8, 4.0), across=2)
    for place, (group, table) in enumerate(tables.items()):
        suffix = f": {coding.term.group.text} {group}" if coding.term.group else ""
        if by_distance:
            axes[place].plot(table.index.get_level_values(0), correlations(table.to_numpy())[0], color=BLUE)
            label(
                axes[place],
                f"Residual correlation{suffix}",
                f"Distance in {', '.join(table.index.names)}",
                "Correlation",
            )
        else:
            _by_visit(axes[2 * place], axes[2 * place + 1], table, suffix)
    return figure_of(axes[0])


def _along_a_line(fit: Fit) -> Any:
    """Places from zero to the largest distance, or for a long series to where a correlation of 0.95 has faded."""
    positions, term = np.asarray(fit.design.rows.visits)[:, POSITION], fit.schema.residual.term
    longest = float(np.linalg.norm(np.ptp(positions, axis=0)))
    if not term.is_spatial:
        return np.arange(min(longest, _MOST_DRAWN) + 1)
    ranges = fit.estimate.blocks[RESIDUAL].values[1::2]
    return np.linspace(0, min(longest, 5 * ranges.max()), 100)[:, None] * np.eye(positions.shape[1])[0]


def _by_visit(grid: Axes, line: Axes, table: pd.DataFrame, suffix: str) -> None:
    matrix, names, name = (
        correlations(table.to_numpy()),
        [plain(visit, 12) for visit in table.index],
        str(table.index.name),
    )
    image = grid.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1)
    figure_of(grid).colorbar(image, ax=grid, shrink=0.8)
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
