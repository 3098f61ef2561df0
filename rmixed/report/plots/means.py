"""Plots of marginal means, slopes and contrasts, with a panel for each of their families."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rmixed.errors import OptionError, check_option
from rmixed.formula.variables.levels import label as level_text
from rmixed.inference.means.estimates import Means
from rmixed.report.plots.canvas import BLUE, GUIDE, PALETTE, figure_of, label, panels, plain

_MOST_PANELS = 36
# A covariate with more values than this is drawn as a curve in a band.
_MOST_BARS = 12
_MARKERS = "osD^vPX"


def means_plot(means: Means, table: pd.DataFrame, ax: Any) -> Figure:
    """A line for each row, from the top down. Contrasts and slopes have a guide where there is no effect."""
    families = _families(means)
    axes = panels(ax, len(families), (5.0, max(1.8, 1.1 + 0.3 * max(map(len, families)))), across=2)
    for panel, rows in zip(axes, families, strict=True):
        own, places = table.iloc[rows], -np.arange(len(rows))
        panel.hlines(places, own["lower"], own["upper"], color=BLUE, linewidth=2)
        panel.plot(own["estimate"], places, "o", color="#003a5c")
        for place, end, letters in zip(places, own["upper"], own.get("group", ()), strict=False):
            panel.annotate(plain(letters), (end, place), (5, 0), textcoords="offset points", va="center")
        for place in places[~own["estimable"]]:
            panel.text(0.5, place, "not estimable", transform=panel.get_yaxis_transform(), ha="center", va="center")
        if means.noun != "means":
            panel.axvline(1.0 if means.on_response else 0.0, **GUIDE)
        panel.set_yticks(places, [plain(name, 40) for name in _names(means.labels.iloc[rows][means.factors])])
        panel.set_ylim(places[-1] - 0.6, 0.6)
        panel.margins(x=0.1)
        label(panel, _title(means, rows[0]), _quantity(means), ", ".join(means.factors))
    _share(axes, "x")
    return figure_of(axes[0])


def interaction_plot(means: Means, table: pd.DataFrame, ax: Any, x: Any) -> Figure:
    """The means joined along one predictor. If it is the only one besides ``by``, the levels of that are the lines."""
    if not means.labels.shape[1]:
        raise OptionError("an interaction plot needs a predictor to run along. Name one in specs.")
    x = means.labels.columns[-1] if x is None else x
    check_option("x", x, means.labels.columns)
    traces, by = [name for name in means.factors if name != x], [name for name in means.by if name != x]
    means = means.within(by if traces else [])
    traces = traces or by
    codes, levels = pd.factorize(means.labels[x])
    lines, names = pd.factorize(np.array(_names(means.labels[traces])))
    numeric = pd.api.types.is_numeric_dtype(levels) and not pd.api.types.is_bool_dtype(levels)
    along = np.asarray(levels, float) if numeric else np.arange(float(len(levels)))
    gap = np.diff(np.sort(along)).min() if len(levels) > 1 else 1.0
    shifts = (np.arange(len(names)) - (len(names) - 1) / 2) * gap * min(0.08, 0.5 / len(names))
    families = _families(means)
    axes = panels(ax, len(families), (6.0 if len(families) == 1 else 4.2, 3.8))
    for panel, rows in zip(axes, families, strict=True):
        for line, name in enumerate(names):
            at = rows[lines[rows] == line]
            at = at[np.argsort(along[codes[at]])]
            banded = numeric and len(levels) > _MOST_BARS
            _trace(panel, along[codes[at]] + (0 if banded else shifts[line]), table.iloc[at], line, name, banded)
        if not (numeric and len(levels) > _MOST_BARS):
            panel.set_xticks(along, [plain(_level(level), 20) for level in levels])
        label(panel, _title(means, rows[0]), x, _quantity(means))
    if traces:
        axes[-1].legend(title=plain(", ".join(traces)), frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    _share(axes, "y")
    return figure_of(axes[0])


def _trace(ax: Axes, places: Any, table: pd.DataFrame, line: int, name: str, banded: bool) -> None:
    color, turn = PALETTE[line % len(PALETTE)], line // len(PALETTE)
    marker = "" if banded else _MARKERS[(line + turn) % len(_MARKERS)]
    ax.plot(places, table["estimate"], marker=marker, color=color, label=plain(name), linestyle=("-", "--")[turn % 2])
    if banded:
        ax.fill_between(places, table["lower"], table["upper"], color=color, alpha=0.18, linewidth=0)
    else:
        ax.vlines(places, table["lower"], table["upper"], color=color, linewidth=1.2)
    for place, end, letters in zip(places, table["upper"], table.get("group", ()), strict=False):
        ax.annotate(plain(letters), (place, end), (0, 3), textcoords="offset points", ha="center", color=color)


def _families(means: Means) -> list[Any]:
    if len(families := means.families) > _MOST_PANELS:
        raise OptionError(f"this plot would have {len(families)} panels. Choose up to {_MOST_PANELS} levels of by.")
    return families


def _share(axes: list[Axes], axis: str) -> None:
    limits = np.array([getattr(panel, f"get_{axis}lim")() for panel in axes])
    for panel in axes:
        panel.set(**{f"{axis}lim": (limits.min(), limits.max())})


def _level(value: Any) -> str:
    return f"{value:.5g}" if isinstance(value, float) else level_text(value)


def _names(labels: pd.DataFrame) -> list[str]:
    return [", ".join(map(_level, row[1:])) for row in labels.itertuples()]


def _title(means: Means, row: int) -> str:
    return ", ".join(f"{name} = {_level(means.labels[name].iloc[row])}" for name in means.by)


def _quantity(means: Means) -> str:
    return f"{means.quantity}, {100 * means.level:g}% {'interval' if means.adjust == 'none' else 'adjusted interval'}"
