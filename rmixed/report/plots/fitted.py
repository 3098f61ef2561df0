"""The data, with each group's fitted line."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rmixed.errors import check_option
from rmixed.mixed.core.fit import Fit
from rmixed.report.plots.canvas import (
    BLUE,
    GREY,
    ORANGE,
    PALETTE,
    dots,
    figure_of,
    label,
    panels,
    plain,
    tick_whole_numbers,
)
from rmixed.report.plots.lines import Lines, group_lines, is_continuous, predictor_names

# With no more groups than this, each has a panel; with no more levels, each has a tick.
_MOST_NAMED = 30
_MOST_LINES = 100
_PICKED = 15
_POPULATION: dict[str, Any] = {"color": "black", "linestyle": "--", "label": "Population", "zorder": 4}


def fitted(fit: Fit, ax: Any, group: str | None = None, x: str | None = None) -> Figure:
    fit.require_terms("The plot of fitted lines by group")
    if group is None:
        sloped = [term.group for term in fit.group_terms if term.columns != ("(Intercept)",)]
        group = (sloped or list(fit.groups))[0]
    check_option("group", group, fit.groups)
    term, names = fit.groups[group][0], predictor_names(fit, group)
    if x is None and not names:
        return _means(fit, panels(ax)[0], term)
    x = names[0] if x is None else x
    check_option("x", x, names)
    codes, levels = _groups(fit, term)
    lines = group_lines(fit, codes, x)
    if len(levels) <= _MOST_NAMED and (ax is None or np.size(ax) > 1):
        return _apart(fit, ax, term, lines, x)
    return _together(fit, panels(ax, size=(6.5, 4.5))[0], term, lines, x)


def _groups(fit: Fit, term: int) -> tuple[Any, Any]:
    """Each row's place among the levels that have rows, and those levels."""
    used, codes = np.unique(fit.design.rows.random[term].row_levels("a plot by group"), return_inverse=True)
    return codes, fit.schema.terms[term].levels[used]


def _apart(fit: Fit, ax: Any, term: int, lines: Lines, x: str) -> Figure:
    rows, group = fit.design.rows, fit.schema.terms[term]
    codes, levels = _groups(fit, term)
    count = len(levels)
    axes = panels(ax, count, (1.7, 1.7) if count > 6 else (2.6, 2.4), across=6 if count > 6 else 3)
    for code, panel in enumerate(axes):
        places, own = _places(panel, lines), codes == code
        dots(panel, places[lines.observed[own]], np.asarray(rows.y)[own], GREY)
        panel.plot(
            places[lines.ranks[code]], lines.heights[code], color=BLUE, label=plain(group.group), **_marks(lines)
        )
        panel.plot(places[lines.population_ranks], lines.population, linewidth=1, **_POPULATION)
        panel.set_title(plain(levels[code], 18), fontsize="small")
        if code:
            panel.sharex(axes[0])
            panel.sharey(axes[0])
    axes[0].autoscale()
    figure = figure_of(axes[0])
    if ax is not None:
        for panel in axes:
            panel.set(xlabel=plain(x), ylabel=plain(_response(fit)))
        return figure
    across = axes[0].get_gridspec().ncols  # type: ignore[union-attr]
    for code, panel in enumerate(axes):
        panel.tick_params(labelleft=code % across == 0, labelbottom=code + across >= count, labelsize="small")
    figure.supxlabel(plain(x), fontsize="medium")
    figure.supylabel(plain(_response(fit)), fontsize="medium")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False)
    return figure


def _together(fit: Fit, ax: Axes, term: int, lines: Lines, x: str) -> Figure:
    rows, group, places = fit.design.rows, fit.schema.terms[term], _places(ax, lines)
    codes, levels = _groups(fit, term)
    count, y = len(levels), np.asarray(rows.y)
    if count < len(PALETTE):
        for code, (level, color) in enumerate(zip(levels, PALETTE, strict=False)):
            own = codes == code
            dots(ax, places[lines.observed[own]], y[own], color, len(y))
            ax.plot(places[lines.ranks[code]], lines.heights[code], color=color, label=plain(level), **_marks(lines))
    else:
        dots(ax, places[lines.observed], y, GREY)
        _many(ax, places, lines, group.group)
    ax.plot(places[lines.population_ranks], lines.population, linewidth=2, **_POPULATION)
    for handle in ax.legend(loc="best" if len(y) < 2000 else "upper left", fontsize="small").get_lines():
        handle.set_alpha(1)
    label(ax, f"Fitted lines by {group.group}", x, _response(fit))
    return figure_of(ax)


def _many(ax: Axes, places: Any, lines: Lines, group: str) -> None:
    """Where the lines merge into a band, a few that are spread evenly through it are drawn on top."""
    count, shown = len(lines.heights), np.argsort(np.nanmean(lines.heights, axis=1), kind="stable")
    if count > _MOST_LINES:
        paths = np.stack([np.asarray(ax.convert_xunits(places), float)[lines.ranks], lines.heights], axis=-1)
        faint = max(0.02, 2 / math.sqrt(count))
        ax.add_collection(LineCollection(list(paths), color=PALETTE[5], linewidth=0.7, alpha=faint, rasterized=True))
        shown = shown[((np.arange(_PICKED) + 0.5) * count / _PICKED).astype(int)]
    style = {"color": BLUE, "linewidth": 0.9, "alpha": 0.7, **_marks(lines, 2)}
    drawn = ax.plot(places[lines.ranks[shown].T], lines.heights[shown].T, **style)
    drawn[0].set_label(f"{plain(group)}, {count:,} levels" + f" ({_PICKED} darker)" * (count > _MOST_LINES))


def _response(fit: Fit) -> str:
    form = ", categories numbered" if fit.schema.categories else " as a proportion" * ("binomial" in fit.family_name)
    return f"{fit.schema.response}{form}"


def _marks(lines: Lines, size: float = 3) -> dict[str, Any]:
    """A group with one value of the column has a line of no length, which only a marker can show."""
    points = not is_continuous(lines.values) or bool((lines.ranks[:, 0] == lines.ranks[:, -1]).any())
    return {"marker": "o", "markersize": size, "markeredgewidth": 0, "markevery": _ends(lines)} if points else {}


def _ends(lines: Lines) -> list[int] | None:
    return [0, -1] if is_continuous(lines.values) else None


def _places(ax: Axes, lines: Lines) -> Any:
    """Where each distinct value stands on the horizontal axis."""
    if is_continuous(lines.values):
        ax.tick_params("x", labelrotation=45 if lines.values.dtype.kind == "M" else 0)
        tick_whole_numbers(ax, lines.values)
        return lines.values.to_numpy()
    return _levels_axis(ax, lines.values)


def _levels_axis(ax: Axes, levels: Any) -> Any:
    places, step = np.arange(len(levels)), math.ceil(len(levels) / _MOST_NAMED)
    names = [plain(level, 16) for level in levels[::step]]
    ax.set_xticks(places[::step], names, rotation=90 if sum(map(len, names)) > 8 * ax.bbox.width / 100 else 0)
    ax.margins(x=0.5 / len(levels) + 0.02)
    return places


def _means(fit: Fit, ax: Axes, term: int) -> Figure:
    """With no predictor a group's line is one number, so the groups themselves make the horizontal axis."""
    rows, group = fit.design.rows, fit.schema.terms[term]
    codes, levels = _groups(fit, term)
    means = np.bincount(codes, fit.expected(rows, fit.linear_predictor(rows))) / np.bincount(codes)
    order, named = np.argsort(means, kind="stable"), len(means) <= _MOST_NAMED
    dots(ax, np.argsort(order)[codes], rows.y, GREY)
    ax.plot(means[order], "D", markersize=5 if named else 2, markeredgewidth=0, color=ORANGE, label="Fitted mean")
    smooths = fit.smooth_terms()
    ax.axhline(fit.expected(rows, fit.linear_predictor(rows, smooths), smooths).mean(), linewidth=1, **_POPULATION)
    if named:
        _levels_axis(ax, levels[order])
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(loc="upper left", fontsize="small")
    label(ax, f"Fitted means by {group.group}", group.group + ("" if named else ", by rank"), _response(fit))
    return figure_of(ax)
