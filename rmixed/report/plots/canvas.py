"""What the plots share: their axes, colours and labels. No global setting of matplotlib is changed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from rmixed.errors import OptionError, check_option
from rmixed.inference.distributions import check_level
from rmixed.typeset.blocks import visible

# Okabe and Ito's colours, which stay apart in the common kinds of colour blindness.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
BLUE, ORANGE, GREY = *PALETTE[:2], "#777777"
GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "linestyle": "--", "zorder": 1}


def panels(ax: Any, count: int = 1, size: tuple[float, float] = (6.0, 4.0), across: int = 3) -> list[Axes]:
    """Axes of so many inches each in a new figure; or the caller's, of which a lone one is divided."""
    down = math.ceil(count / across)
    across = math.ceil(count / down)
    if ax is None:
        import matplotlib.pyplot as plt

        return grid(plt.figure(layout="constrained"), count, size, across)
    given = list(np.ravel(np.asarray(ax, dtype=object)))
    if not all(isinstance(axes, Axes) for axes in given):
        raise OptionError(f"ax must be a matplotlib Axes, or an array of them, not {type(ax).__name__}.")
    if len(given) >= count:
        return given[:count]
    if len(given) != 1 or given[0].get_subplotspec() is None:
        raise OptionError(f"this plot has {count} panels, but ax holds {len(given)}. Give {count}, or one subplot.")
    cells = given[0].get_subplotspec().subgridspec(down, across)
    given[0].set_subplotspec(cells[0])
    return given + [given[0].figure.add_subplot(cells[i]) for i in range(1, count)]


def grid(figure: Figure, count: int, size: tuple[float, float], across: int) -> list[Axes]:
    cells = GridSpec(math.ceil(count / across), min(count, across), figure)
    figure.set_size_inches(size[0] * cells.ncols, size[1] * cells.nrows)
    axes = [figure.add_subplot(cells[i]) for i in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return axes


def figure_of(ax: Axes) -> Figure:
    """The whole figure, even if the axes are in a subfigure."""
    return ax.figure.figure


def plain(text: object, most: int = 52) -> str:
    """A user's text as matplotlib must be given it: not mathematics, not hidden from a legend, and not endless."""
    line = visible(str(text))
    line = line if len(line) <= most else f"{line[: most // 2 - 1]}…{line[-(most // 2) :]}"
    return (" " if line.startswith("_") else "") + line.replace("$", r"\$")


def label(ax: Axes, title: str = "", x: str = "", y: str = "") -> None:
    ax.set_title(plain(title, 64), fontsize="medium")
    ax.set(xlabel=plain(x, 64), ylabel=plain(y))


def tick_whole_numbers(ax: Axes, values: Any) -> None:
    """If the horizontal values are all whole, such as days, put no tick between two of them."""
    if values.dtype.kind in "iuf" and not (values % 1).any():
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 3, 5, 10], integer=True))


def dots(ax: Axes, x: Any, y: Any, color: str = BLUE, crowd: int | None = None) -> None:
    """Points that shrink and fade with their number, or with that of the `crowd` that they belong to."""
    thinning = min(1.0, 200 / max(crowd or len(x), 1))
    size, alpha = max(1.0, 4.5 * thinning**0.25), max(0.05, 0.7 * thinning**0.3)
    ax.plot(x, y, "o", markersize=size, markeredgewidth=0, alpha=alpha, color=color, rasterized=len(x) > 2000)


def chosen(option: str, value: Any, valid: Sequence[str]) -> list[str]:
    """The one or several names asked for, or all."""
    names = list(valid) if value is None else list(value) if np.ndim(value) == 1 and len(value) else [value]
    for name in names:
        check_option(option, name, valid)
    return names


def normal_bound(level: float) -> float:
    """The standard errors on each side of a normal interval."""
    check_level(level)
    return float(ndtri(0.5 + level / 2))
