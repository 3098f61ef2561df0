"""The components' marginal distributions in one or two columns."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.errors import OptionError
from rmixed.mixture.covariance.algebra import triangular_root
from rmixed.mixture.covariance.choice import column_position
from rmixed.mixture.covariance.parameters import Mixture

_MAX_POINTS, _MAX_LEGEND = 5000, 12


def plot_components(
    mixture: Mixture, points: Array | None, names: list[Any], columns: Any, level: float, ax: Any
) -> Any:
    """Draw densities for one column and ellipses for two, and return the axes."""
    import matplotlib.pyplot as plt

    chosen = _positions(columns, names)
    if not (isinstance(level, Real) and 0 < level < 1):
        raise OptionError(f"level must lie between 0 and 1, like 0.95, not {level!r}.")
    ax = plt.subplots(layout="constrained")[1] if ax is None else ax
    marginal = Mixture(mixture.weights, mixture.means[:, chosen], triangular_root(mixture.marginal_factors(chosen)))
    count = mixture.weights.size
    colours = plt.get_cmap("tab10")(np.arange(count)) if count <= 10 else plt.get_cmap("turbo", count)(np.arange(count))
    titles = [names[j] if isinstance(names[j], str) else f"column {j}" for j in chosen]
    if len(chosen) == 1:
        _densities(ax, marginal, None if points is None else points[:, chosen[0]], colours)
    else:
        if points is not None:
            shown = points[np.random.default_rng(0).permutation(len(points))[:_MAX_POINTS]]
            _scatter(ax, shown[:, chosen], mixture.log_joint(shown).argmax(axis=1), colours)
        _ellipses(ax, marginal, level, colours)
    ax.set_xlabel(titles[0], parse_math=False)
    ax.set_ylabel([*titles, "density"][1], parse_math=False)
    if count <= _MAX_LEGEND:
        ax.legend(title="component (weight)", fontsize="small", title_fontsize="small")
    return ax


def _positions(columns: Any, names: list[Any]) -> list[int]:
    if columns is None:
        return list(range(min(len(names), 2)))
    chosen = [column_position(column, names) for column in (columns if np.ndim(columns) else [columns])]
    if len(chosen) not in (1, 2) or len(set(chosen)) < len(chosen):
        raise OptionError(f"columns must be one column or two different ones, not {columns!r}.")
    return chosen


def _label(mixture: Mixture, k: int) -> str:
    return f"{k} ({mixture.weights[k]:.2g})"


def _densities(ax: Any, marginal: Mixture, values: Array | None, colours: Array) -> None:
    # Each component has a grid of its own, so that a narrow one is not missed.
    grid = np.sort((marginal.means + marginal.roots[:, 0] * np.linspace(-4, 4, 161)).ravel())
    parts = np.exp(marginal.log_joint(grid[:, None]))
    if values is not None:
        ax.hist(values, bins=int(np.clip(2 * np.sqrt(values.size), 10, 80)), density=True, color="0.85")
    ax.plot(grid, parts.sum(axis=1), color="black", linewidth=2.2, label="mixture")
    for k, colour in enumerate(colours):
        ax.plot(grid, parts[:, k], color=colour, linewidth=1.3, label=_label(marginal, k))


def _scatter(ax: Any, points: Array, labels: Indices, colours: Array) -> None:
    ax.scatter(*points.T, c=colours[labels], s=14 if len(points) < 500 else 5, alpha=0.5, linewidths=0)


def _ellipses(ax: Any, marginal: Mixture, level: float, colours: Array) -> None:
    angles = np.linspace(0, 2 * np.pi, 181)
    circle = np.sqrt(-2 * np.log1p(-level)) * np.array([np.cos(angles), np.sin(angles)])
    for k, (mean, root) in enumerate(zip(marginal.means, marginal.roots, strict=True)):
        ax.plot(*(mean[:, None] + root @ circle), color=colours[k], label=_label(marginal, k))
        ax.plot(*mean, marker="o", color=colours[k], markeredgecolor="black")
