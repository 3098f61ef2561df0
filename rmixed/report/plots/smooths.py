"""Each smooth with its band, and the difference between two groups' curves."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from rmixed._typing import Array
from rmixed.formula.design.curves import Curve, inputs_of
from rmixed.formula.variables.values import Times, as_column
from rmixed.inference.distributions import check_level
from rmixed.inference.intervals.curves import curve_band, difference_band
from rmixed.inference.testing.smooths import required_curves, smooth_test
from rmixed.mixed.core.fit import Fit
from rmixed.report.plots.canvas import BLUE, GREY, GUIDE, chosen, figure_of, label, panels

_STEPS, _SURFACE_STEPS, _MOST_MARKS = 200, 40, 2000
_SIZE = (4.2, 3.3)


def smooths(fit: Fit, ax: Any, term: Any = None, level: float = 0.95, difference: Any = None) -> Figure:
    check_level(level)
    every = {curve.label: curve for curve in required_curves(fit, "The plot of smooths")}
    curves = [every[name] for name in chosen("term", term, list(every))]
    if difference is not None:
        compared = {curve.smooth: curve for curve in curves if curve.smooth.factors} or {curves[0].smooth: curves[0]}
        return _differences(fit, ax, list(compared.values()), difference, level)
    counts = [min(len(curve.smooth.arguments.variables), 2) for curve in curves]
    axes = panels(ax, sum(counts), _SIZE)
    for curve, count, end in zip(curves, counts, np.cumsum(counts), strict=True):
        title = f"{curve.label}, edf {smooth_test(fit, curve, 'asymptotic')[0]:.1f}"
        (_curve if count == 1 else _surface)(fit, curve, level, title, *axes[end - count : end])
    return figure_of(axes[0])


def _differences(fit: Fit, ax: Any, curves: list[Curve], pair: Any, level: float) -> Figure:
    bands = [difference_band(fit, curve, pair, _STEPS, level) for curve in curves]
    axes = panels(ax, len(curves), _SIZE)
    for panel, curve, band in zip(axes, curves, bands, strict=True):
        _ribbon(panel, band.index, band)
        title = f"{curve.smooth.factors[0].text}: {pair[0]} − {pair[1]}, with a {100 * level:g}% band"
        label(panel, title, str(band.index.name), f"Difference in {_quantity(fit, curve)}")
    return figure_of(axes[0])


def _curve(fit: Fit, curve: Curve, level: float, title: str, ax: Axes) -> None:
    ranges = curve.smooth.state["ranges"]
    (node,), x = curve.smooth.arguments.variables, np.linspace(ranges[0, 0], ranges[1, 0], _STEPS)
    seen, is_date = _seen(fit, curve)
    places = [pd.to_datetime(own, unit="D") if is_date else own for own in (x, seen[:, 0])]
    _ribbon(ax, places[0], curve_band(fit, curve, x[:, None], level))
    ax.plot(places[1], np.full(len(seen), 0.015), "|", color=GREY, alpha=0.4, transform=ax.get_xaxis_transform())
    by = None if curve.smooth.factors else curve.smooth.arguments.by
    label(ax, title, node.text, f"Slope by {by.text}" if by else f"Effect on {_quantity(fit, curve)}")


def _surface(fit: Fit, curve: Curve, level: float, title: str, *axes: Axes) -> None:
    """The estimate, and how far its band reaches. Any further variables are in the middle of their ranges."""
    (first, second, *rest), ranges = curve.smooth.arguments.variables, curve.smooth.state["ranges"]
    x, y = np.meshgrid(*np.linspace(ranges[0, :2], ranges[1, :2], _SURFACE_STEPS).T)
    points = np.tile(ranges.mean(axis=0), (x.size, 1))
    points[:, 0], points[:, 1] = x.ravel(), y.ravel()
    band, seen = curve_band(fit, curve, points, level), _seen(fit, curve)[0]
    held = "".join(f", {node.text} = {value:.3g}" for node, value in zip(rest, points[0, 2:], strict=True))
    reach = max(band["estimate"].abs().max(), 1e-12)
    layers: dict[str, tuple[Any, dict[str, Any]]] = {
        title + held: (band["estimate"], {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}),
        f"Half-width of its {100 * level:g}% band": (band["upper"] - band["estimate"], {"cmap": "Blues"}),
    }
    for ax, (text, (values, colours)) in zip(axes, layers.items(), strict=True):
        ax.figure.colorbar(ax.contourf(x, y, values.to_numpy().reshape(x.shape), 12, **colours), ax=ax)
        ax.plot(seen[:, 0], seen[:, 1], ".", color="black", markersize=1, alpha=0.4)
        label(ax, text, first.text, second.text)


def _ribbon(ax: Axes, x: Any, band: pd.DataFrame) -> None:
    if isinstance(x, pd.DatetimeIndex):
        ax.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=7))
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    ax.axhline(0, **GUIDE)
    ax.fill_between(x, band["lower"], band["upper"], color=BLUE, alpha=0.2, linewidth=0)
    ax.plot(x, band["estimate"].to_numpy(), color=BLUE)


def _seen(fit: Fit, curve: Curve) -> tuple[Array, bool]:
    """Some of the curve's own points, and whether its first variable is a date."""
    if (frame := inputs_of(fit.design, curve.smooth)) is None:
        return curve.smooth.state["ranges"][:0], False
    values = [frame.values[node.text] for node in curve.smooth.arguments.variables]
    points, multiplier = np.column_stack(list(map(as_column, values))), curve.smooth.multipliers(frame)[curve.place]
    points = points if multiplier is None else points[multiplier != 0]
    is_date = isinstance(values[0], Times) and isinstance(values[0].values, pd.DatetimeIndex)
    return points[:: 1 + len(points) // _MOST_MARKS], is_date


def _quantity(fit: Fit, curve: Curve) -> str:
    role = fit.component(curve.predictor).role
    return role.quantity if role.link == "identity" else f"{role.link}({role.quantity})"
