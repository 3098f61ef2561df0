"""The map of a field or a lattice."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rmixed._typing import Array
from rmixed.errors import OptionError, check_flag
from rmixed.inference.surfaces import chosen_place_term, surface
from rmixed.mixed.core.fit import Fit
from rmixed.report.plots.canvas import BLUE, chosen, dots, figure_of, label, normal_bound, panels

_MOST_SERIES, _MOST_MAPS, _MOST_DOTS = 6, 2, 3000


def field_map(fit: Fit, ax: Any, term: str | None = None, groups: Any = None, std_error: bool = True) -> Figure:
    """In two dimensions the effects beside their standard errors; in one, a line with its 95% band."""
    check_flag("std_error", std_error)
    t, builder = chosen_place_term(fit, term)
    sheets, columns, steps = builder.sheets(fit.schema.terms[t].levels), builder.drawn_columns, builder.drawn_steps()
    if len(steps) > 2:
        raise OptionError(f"a map has at most two coordinates, and {builder.written.text} has more. Use predict().")
    names = chosen("groups", groups if groups is None else np.asarray(groups).astype(str).tolist(), list(sheets))
    names = names[: (_MOST_SERIES if len(steps) == 1 else _MOST_MAPS) if groups is None else None]
    grid = np.stack(np.meshgrid(*steps), axis=-1)
    positions = np.array([np.broadcast_to(sheets[name], (*grid.shape[:-1], len(sheets[name]))) for name in names])
    positions[..., list(columns)] = grid
    found = np.reshape(surface(fit, t, positions.reshape(-1, positions.shape[-1])), (2, *positions.shape[:-1]))
    count = 1 + (std_error and len(steps) == 2)
    axes = panels(ax, count * len(names), (4.8, 4.0), across=3 if len(steps) == 1 else 2)
    seen = builder.positions[np.unique(fit.design.rows.random[t].indicators.indices)]
    for place, name in enumerate(names):
        own = seen[(np.delete(seen - sheets[name], list(columns), axis=1) == 0).all(1)][:, list(columns)]
        titles = [f"{title}{f': {name}' * bool(name)}" for title in (builder.written.text, "Standard error")]
        if len(steps) == 1:
            _line(axes[place], steps[0], found[0, place], found[1, place] * std_error, own[:, 0])
            label(axes[place], titles[0], next(iter(columns.values())), "Effect")
        for part in range(count) if len(steps) == 2 else ():
            _sheet(axes[count * place + part], steps, found[part, place], found[part], None if part == 0 else own)
            label(axes[count * place + part], titles[part], *columns.values())
    return figure_of(axes[0])


def _line(ax: Axes, steps: Array, effects: Array, errors: Array, seen: Array) -> None:
    reach = normal_bound(0.95) * errors
    ax.fill_between(steps, effects - reach, effects + reach, color=BLUE, alpha=0.2, linewidth=0)
    ax.plot(steps, effects, color=BLUE)
    ax.plot(seen, np.full(len(seen), 0.02), "|", color="black", transform=ax.get_xaxis_transform())


def _sheet(ax: Axes, steps: list[Array], values: Array, every: Array, seen: Array | None) -> None:
    """Effects, or standard errors with the places that were `seen`. The colours serve `every` sheet."""
    most = max(float(np.abs(every).max()), 1e-12)
    colours: dict[str, Any] = (
        {"cmap": "RdBu_r", "vmin": -most} if seen is None else {"cmap": "YlGnBu", "vmin": every.min()}
    )
    mesh = ax.pcolormesh(*steps, values, shading="nearest", vmax=most, rasterized=True, **colours)
    figure_of(ax).colorbar(mesh, ax=ax, shrink=0.8)
    if 0.25 < np.ptp(steps[0]) / np.ptp(steps[1]) < 4:
        ax.set_aspect("equal")
    if seen is not None and len(seen) <= _MOST_DOTS:
        dots(ax, seen[:, 0], seen[:, 1], color="black", crowd=5 * len(seen))
