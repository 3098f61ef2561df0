"""The plots of a meta-analysis."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from rmixed._typing import Array
from rmixed.errors import OptionError, check_flag
from rmixed.formula.design.variants import source_of
from rmixed.formula.variables.levels import label as text_of
from rmixed.formula.variables.values import take, to_pandas
from rmixed.inference.meta import has_moderators, study_weights, true_effects
from rmixed.inference.testing.groupings import clustered
from rmixed.inference.testing.knapp_hartung import sampling_variances
from rmixed.mixed.core.fit import Fit
from rmixed.report.plots.canvas import BLUE, GREY, GUIDE, ORANGE, dots, figure_of, label, normal_bound, panels, plain

# The inches that a study's line takes, and the most lines that are labelled.
_LINE, _MOST_LABELLED = 0.22, 80


def forest(
    fit: Fit,
    ax: Any,
    labels: str | None = None,
    exponentiate: bool = False,
    level: float = 0.95,
    ddf: str | None = None,
    cluster: str | None = None,
) -> Figure:
    """Each study with its interval and weight, and the pooled effect; with moderators, each study's fitted one."""
    check_flag("exponentiate", exponentiate)
    reach, rows = normal_bound(level) * np.sqrt(sampling_variances(fit, "The forest plot")), fit.design.rows
    means = true_effects(fit, rows, level, clustered(ddf, cluster))
    weights, back = study_weights(fit), np.exp if exponentiate else np.array
    centre, lower, upper = back(np.asarray(rows.y) + np.outer([0, -1, 1], reach))
    names, places = _study_names(fit, labels), -np.arange(len(reach), dtype=float)
    figures = [f"{_with_limits(*own)}  {100 * w:5.1f}%" for *own, w in zip(centre, lower, upper, weights, strict=True)]
    (panel,) = panels(ax, size=(7.5, 1.7 + _LINE * min(len(places), _MOST_LABELLED)))
    panel.axvline(float(exponentiate), **GUIDE)
    panel.hlines(places, lower, upper, color=BLUE, linewidth=1)
    panel.scatter(centre, places, 6 + 64 * weights.clip(0) / weights.max(), BLUE, marker="s", linewidths=0, zorder=3)
    lines = list(zip(places, names, figures, strict=True)) if len(places) <= _MOST_LABELLED else []
    limits = means[["estimate", "lower", "upper", "prediction_lower", "prediction_upper"]].to_numpy()
    if has_moderators(fit):
        for place, own in zip(places, back(limits), strict=True):
            _diamond(panel, place, *own[:3], alpha=0.4)
    else:
        step = max(1.0, len(places) / _MOST_LABELLED)
        lines += _pooled(panel, places[-1] - 1.5 * step, step, back(limits[0]), bool(fit.schema.terms))
    _annotate(panel, lines)
    if exponentiate:
        _as_ratios(panel)
    response = f"exp({fit.schema.response})" if exponentiate else fit.schema.response
    label(panel, "Studies, and their fitted means" * has_moderators(fit), f"{response}, {100 * level:g}% interval")
    return figure_of(panel)


def _study_names(fit: Fit, column: str | None) -> list[str]:
    """By default the levels of a factor that has one for each row, and failing that the rows' index."""
    rows = fit.design.rows
    if column is not None:
        table = source_of(fit.design).table
        if not isinstance(column, str) or column not in table.keys:
            raise OptionError(f"labels must name a column of the data, not {column!r}.{table.advice(str(column))}")
        return list(map(text_of, to_pandas(take(table.read(column), rows.positions))))
    for term, own in zip(fit.schema.terms, rows.random, strict=True):
        if own.has_one_level_a_row and pd.Index(own.membership).is_unique:
            return list(map(text_of, term.levels[own.membership]))
    return list(map(text_of, rows.index))


def _with_limits(centre: float, lower: float, upper: float) -> str:
    return f"{centre:z.2f} [{lower:z.2f}, {upper:z.2f}]"


def _diamond(
    ax: Axes, place: float, centre: float, lower: float, upper: float, height: float = 1.0, **style: Any
) -> None:
    corners = place + 0.4 * height * np.array([0, 1, 0, -1])
    ax.fill([lower, centre, upper, centre], corners, color=ORANGE, linewidth=0, zorder=2, **style)


def _pooled(ax: Axes, place: float, step: float, limits: Array, varies: bool) -> list[tuple[float, str, str]]:
    _diamond(ax, place, limits[0], limits[1], limits[2], step)
    lines = [(place, "Pooled", f"{_with_limits(*limits[:3])}  100.0%")]
    if varies:
        ax.hlines(place - step, limits[3], limits[4], color=ORANGE, linewidth=2.5)
        lines.append((place - step, "A new study", f"[{limits[3]:z.2f}, {limits[4]:z.2f}]{'':8}"))
    return lines


def _annotate(ax: Axes, lines: list[tuple[float, str, str]]) -> None:
    places, right = [line[0] for line in lines], ax.secondary_yaxis("right")
    width = max((len(line[2]) for line in lines), default=0)
    ax.set_yticks(places, [plain(line[1], 36) for line in lines], fontsize="small")
    right.set_yticks(places, [line[2].rjust(width) for line in lines], fontsize="small", family="monospace")
    for side, name in ((ax, "left"), (right, "right")):
        side.tick_params(axis="y", length=0)
        side.spines[name].set_visible(False)


def _as_ratios(ax: Axes) -> None:
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    steps = (1.0,) if high > 1e3 * low else (1.0, 2.0, 5.0) if high > 8 * low else tuple(np.arange(1.0, 10.0, 1.0))
    ax.xaxis.set_major_locator(LogLocator(subs=steps))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())


def funnel(fit: Fit, ax: Any, level: float = 0.95) -> Figure:
    """Estimates against their standard errors; with moderators, their residuals."""
    errors, rows = np.sqrt(sampling_variances(fit, "The funnel plot")), fit.design.rows
    fitted, moderated = fit.linear_predictor(rows, []), has_moderators(fit)
    centre, depth = 0.0 if moderated else float(fitted[0]), 1.08 * errors.max()
    (panel,) = panels(ax, size=(5.0, 4.0))
    edges = centre + normal_bound(level) * depth * np.array([-1, 0, 1])
    panel.fill(edges, [depth, 0, depth], facecolor="#eeeeee", edgecolor=GREY, linewidth=0.8, zorder=0)
    panel.axvline(centre, **GUIDE)
    dots(panel, np.asarray(rows.y) - fitted + centre, errors)
    panel.set_ylim(depth, 0)
    quantity = f"Residual of {fit.schema.response}" if moderated else str(fit.schema.response)
    label(panel, f"Sampling error alone keeps {100 * level:g}% in the funnel", quantity, "Standard error")
    return figure_of(panel)
