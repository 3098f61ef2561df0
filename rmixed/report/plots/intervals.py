"""Estimates with their intervals, one a line."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rmixed._typing import Array
from rmixed.errors import OptionError
from rmixed.inference.distributions import check_level, t_bound
from rmixed.inference.testing.coefficients import coefficient_table
from rmixed.mixed.core.fit import Fit
from rmixed.report.effects import random_effects
from rmixed.report.plots.canvas import BLUE, GUIDE, chosen, figure_of, label, normal_bound, panels, plain

# The inches that a labelled line takes, and the most lines that are given them.
_LINE = 0.17
_MOST_LABELLED = 50


def caterpillar(fit: Fit, ax: Any, group: Any = None, effect: Any = None, level: float = 0.95) -> Figure:
    """Without the rows there are no conditional variances, and the modes stand alone."""
    fit.require_terms("The caterpillar plot")
    quantile, modes = normal_bound(level), random_effects(fit, cond_var=fit.has_rows)
    groups = chosen("group", group, list(modes))
    effects = chosen("effect", effect, list(dict.fromkeys(name for g in groups for name in modes[g])))
    shown = [(g, j) for g in groups for j, name in enumerate(modes[g]) if name in effects]
    deviations = modes.cond_sd if fit.has_rows else {g: 0 * table for g, table in modes.items()}
    # What is left of an effect without variance is rounding, which the axis would magnify.
    variances = {g: np.concatenate([fit.covariances[t].diagonal() for t in fit.groups[g]]) for g in groups}
    axes = panels(ax, len(shown), (4.0, max(_height(len(modes[g])) for g, _ in shown)))
    for panel, (g, j) in zip(axes, shown, strict=True):
        values, reach = modes[g].to_numpy()[:, j], quantile * deviations[g].to_numpy()[:, j]
        if not variances[g][j]:
            values, reach = 0 * values, 0 * reach
        order = np.argsort(values, kind="stable")
        named = _lines(panel, values[order], reach[order], modes[g].index[order])
        quantity = f"Conditional mode, {100 * level:g}% interval" if fit.has_rows else "Conditional mode"
        label(panel, f"{modes[g].columns[j]} | {g}", quantity, g if named else f"Rank among {len(values):,} levels")
    return figure_of(axes[0])


def coefficients(fit: Fit, ax: Any, parameters: Any = None, level: float = 0.95, ddf: str | None = None) -> Figure:
    """The intercept, which would dwarf the rest, is shown only if it is alone or asked for."""
    check_level(level)
    if not fit.names:
        raise OptionError("this model has no fixed effects to plot.")
    slopes = [name for name in fit.names if name != "(Intercept)"] or None
    names = chosen("parameters", slopes if parameters is None else parameters, fit.names)
    table = coefficient_table(fit, ddf).loc[names[::-1]]
    reach = t_bound(1 - level, table["df"].to_numpy()) * table["std_error"].to_numpy()
    (panel,) = panels(ax, size=(6.0, _height(len(names))))
    named = _lines(panel, table["estimate"].to_numpy(), reach, table.index)
    scale = "" if fit.link_name == "identity" else f" on the {fit.link_name} scale"
    quantity = f"Estimate{scale}, {100 * level:g}% confidence interval"
    label(
        panel, f"Fixed effects on {fit.schema.response}", quantity, "Coefficient" + ("" if named else ", from the last")
    )
    return figure_of(panel)


def _height(count: int) -> float:
    return max(2.4, 1.2 + _LINE * count) if count <= _MOST_LABELLED else 4.0


def _lines(ax: Axes, values: Array, reach: Array, names: Sequence[Any]) -> bool:
    """Draw the intervals from the bottom up, and say whether there was room to name them."""
    count, places = len(values), np.arange(1, len(values) + 1)
    room = ax.get_position().height * figure_of(ax).get_figheight()
    named, crowding = count <= max(10, min(_MOST_LABELLED, room / (0.6 * _LINE))), min(1.0, _MOST_LABELLED / count)
    ax.axvline(0, **{**GUIDE, "zorder": 3})
    style: dict[str, Any] = {"color": BLUE if count < 500 else "#a6d1ec", "rasterized": count > 2000}
    ax.hlines(places, values - reach, values + reach, linewidth=1.2 * crowding**0.3, alpha=crowding**0.3, **style)
    ax.plot(values, places, "o", markersize=4.5 * crowding**0.25, markeredgewidth=0, **{**style, "color": "#003a5c"})
    if named:
        ax.set_yticks(places, [plain(name, 36) for name in names], fontsize="small")
        ax.set_ylim(0.3, count + 0.7)
    return named
