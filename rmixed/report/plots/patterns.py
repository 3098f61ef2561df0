"""A panel for each follow-up test of the quantile residuals."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rmixed._typing import Array
from rmixed.inference.resampling.follow_ups import FollowUp
from rmixed.inference.resampling.patterns import Against, InSpace, InTime
from rmixed.report.plots.canvas import GUIDE, dots, label, plain

QUARTILES = (0.25, 0.5, 0.75)
_MOST_NAMED = 12


def draw_follow_up(ax: Axes, found: FollowUp) -> None:
    pattern, residuals = found.pattern, found.residuals
    title = "; ".join(f"{name.partition(':')[0]}: p = {p:.2g}" for name, (_, p) in found.tests.items()).capitalize()
    if isinstance(pattern, Against):
        (_by_level if pattern.is_factor else _along)(ax, pattern, residuals)
        label(ax, title, pattern.name, "Quantile residual")
    elif isinstance(pattern, InTime):
        means = pattern.means(residuals)
        dots(ax, means[pattern.follows], means[pattern.follows + 1])
        label(ax, title, "Quantile residual", f"Residual at the next {pattern.name}")
    elif isinstance(pattern, InSpace):
        _map(ax, pattern, pattern.means(residuals), title)


def draw_quartiles(ax: Axes, x: Any, residuals: Array) -> Any:
    """Those of the residuals in bins of about equal counts, and the levels that they should keep."""
    bins = np.array_split(np.argsort(x, kind="stable"), max(2, round(len(x) ** (1 / 3))))
    quartiles = np.array([np.quantile(residuals[rows], QUARTILES) for rows in bins])
    for expected in QUARTILES:
        ax.axhline(expected, **GUIDE)
    return ax.plot([x[rows[len(rows) // 2]] for rows in bins], quartiles, color="black", linewidth=1.2)[0]


def _along(ax: Axes, pattern: Against, residuals: Array) -> None:
    dots(ax, x := pattern.levels.to_numpy()[pattern.codes], residuals)
    draw_quartiles(ax, x, residuals)


def _by_level(ax: Axes, pattern: Against, residuals: Array) -> None:
    groups = np.split(residuals[np.argsort(pattern.codes)], np.bincount(pattern.codes).cumsum()[:-1])
    low, middle, high = np.transpose([np.quantile(own, QUARTILES) for own in groups])
    places, is_named = np.arange(len(groups)), len(groups) <= _MOST_NAMED
    dots(ax, pattern.codes + 0.5 * (np.arange(len(residuals)) * 0.618 % 1 - 0.5), residuals)
    ax.vlines(places, low, high, color="black", linewidth=2 if is_named else 0.6)
    ax.plot(places, middle, "D", color="black", markersize=5 if is_named else 2)
    for expected in QUARTILES:
        ax.axhline(expected, **GUIDE)
    names = [plain(level, 12) for level in pattern.levels] if is_named else []
    ax.set_xticks(places[: len(names)], names, rotation=45 if sum(map(len, names)) > 36 else 0)


def _map(ax: Axes, pattern: InSpace, means: Array, title: str) -> None:
    """Places on a line have their residuals as heights."""
    if len(pattern.axes) == 1:
        dots(ax, pattern.places[:, 0], means)
        label(ax, title, pattern.axes[0], "Quantile residual")
        return
    style: dict[str, Any] = {"cmap": "PuOr_r", "vmin": 0, "vmax": 1, "edgecolors": "grey", "linewidths": 0.3}
    east, north = pattern.places.T[:2]
    points = ax.scatter(east, north, s=min(50, max(4, 4000 / len(means))), c=means, **style)
    ax.figure.colorbar(points, ax=ax, label="Quantile residual")
    label(ax, title, *pattern.axes[:2])
