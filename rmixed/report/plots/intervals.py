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
from rmixed.inference.testing.groupings import clustered
from rmixed.mixed.core.components import INTERCEPT
from rmixed.mixed.core.fit import Fit
from rmixed.report.plots.canvas import BLUE, GUIDE, chosen, figure_of, label, normal_bound, panels, plain
from rmixed.report.plots.effects import chosen_effects

# The inches that a labelled line takes, and the most lines that are given them.
_LINE = 0.17
_MOST_LABELLED = 50


def caterpillar(
    fit: Fit, ax: Any, group: Any = None, effect: Any = None, level: float = 0.95, component: str | None = None
) -> Figure:
    """Without the rows there are no conditional variances, and the modes stand alone."""
    fit.require_terms("The caterpillar plot")
    quantile, shown = normal_bound(level), chosen_effects(fit, group, effect, component, cond_var=fit.has_rows)
    axes = panels(ax, len(shown), (4.0, max(_height(len(own.modes)) for own in shown)))
    for panel, (title, modes, deviations) in zip(axes, shown, strict=True):
        values, reach = modes.to_numpy(), quantile * deviations
        order = np.argsort(values, kind="stable")
        named = _lines(panel, values[order], reach[order], modes.index[order])
        quantity = f"Conditional mode, {100 * level:g}% interval" if fit.has_rows else "Conditional mode"
        label(panel, title, quantity, str(modes.index.name) if named else f"Rank among {len(values):,} levels")
    return figure_of(axes[0])


def coefficients(
    fit: Fit,
    ax: Any,
    parameters: Any = None,
    level: float = 0.95,
    ddf: str | None = None,
    component: str | None = None,
    cluster: str | None = None,
) -> Figure:
    """The intercept, which would dwarf the rest, is shown only if it is alone or asked for."""
    check_level(level)
    if not (known := (part := fit.component(component)).names):
        raise OptionError("this model has no fixed effects to plot.")
    slopes = [name for name in known if not name.endswith(INTERCEPT)] or None
    names = chosen("parameters", slopes if parameters is None else parameters, known)
    table = coefficient_table(fit, clustered(ddf, cluster), component).loc[names[::-1]]
    reach = t_bound(1 - level, table["df"].to_numpy()) * table["std_error"].to_numpy()
    (panel,) = panels(ax, size=(6.0, _height(len(names))))
    named = _lines(panel, table["estimate"].to_numpy(), reach, table.index)
    link, subject = part.role[:2] if component else (fit.link_name, fit.schema.response)
    scale = "" if link == "identity" else f" on the {link} scale"
    quantity = f"Estimate{scale}, {100 * level:g}% confidence interval"
    label(panel, f"Fixed effects on {subject}", quantity, "Coefficient" + ("" if named else ", from the last"))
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
