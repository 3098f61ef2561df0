"""The levels of a reduced-rank term among its effects, on two factors."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rmixed._typing import Array
from rmixed.errors import OptionError, check_flag
from rmixed.inference.ordination import Ordination, ordination
from rmixed.mixed.core.fit import Fit
from rmixed.report.plots.canvas import BLUE, GUIDE, ORANGE, dots, figure_of, label, panels, plain

# Only so many effects are named, those with the longest loadings.
_MOST_NAMED = 20


def biplot(
    fit: Fit, ax: Any, term: str | None = None, factors: Sequence[int] | None = None, labels: bool = False
) -> Figure:
    check_flag("labels", labels)
    found = ordination(fit, term)
    shown, (axes,) = _shown(factors, len(found.names)), panels(ax, size=(6.0, 5.5))
    scores, loadings = found.scores[:, shown], found.loadings[:, shown]
    stretch = float(f"{0.9 * (np.abs(scores).max() or 1.0) / (np.abs(loadings).max() or 1.0):.1g}")
    tips, titles = stretch * loadings, [f"Factor {k + 1} ({found.shares[k]:.0%} of the variance)" for k in shown]
    if len(shown) == 1:
        # With one factor, the levels and the effects are each drawn in their order along it.
        scores, tips = (
            np.column_stack([own, (own[:, 0].argsort().argsort() + 0.5) / len(own)]) for own in (scores, tips)
        )
        titles.append("Share with a lower value")
    else:
        axes.axhline(0, **GUIDE)
        axes.set_aspect("equal", "datalim")
    axes.axvline(0, **GUIDE)
    dots(axes, *scores.T)
    for level, place in zip(found.term.labels, scores, strict=True) if labels else ():
        axes.annotate(plain(level, 20), place, (3, 3), textcoords="offset points", fontsize="x-small", color=BLUE)
    _draw_effects(axes, found, tips, tips * [0, len(shown) == 1])
    label(axes, f"Scores of {found.term.group} (points), and loadings × {stretch:g} (lines)", *titles)
    axes.margins(0.12)
    return figure_of(axes)


def _draw_effects(axes: Axes, found: Ordination, tips: Array, tails: Array) -> None:
    axes.plot(*np.stack([tails, tips]).transpose(2, 0, 1), color=ORANGE, linewidth=1)
    style: dict[str, Any] = {"textcoords": "offset points", "va": "center", "fontsize": "small", "color": ORANGE}
    for j in np.argsort(-np.linalg.norm(tips - tails, axis=1))[:_MOST_NAMED]:
        offset, side = ((2, 0), "left") if tips[j, 0] >= 0 else ((-2, 0), "right")
        axes.annotate(plain(found.term.columns[j], 24), tips[j], offset, ha=side, **style)


def _shown(factors: Any, count: int) -> list[int]:
    if factors is None:
        return list(range(min(count, 2)))
    given = np.ravel(factors).tolist()
    if not (
        all(isinstance(k, Integral) and 1 <= int(k) <= count for k in given) and 0 < len(given) == len(set(given)) < 3
    ):
        raise OptionError(f"factors must be one or two different numbers from 1 to {count}, not {factors!r}.")
    return [k - 1 for k in given]
