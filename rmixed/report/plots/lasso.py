"""The coefficients of a lasso along its path."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from rmixed.mixed.lasso.record import LassoFit
from rmixed.report.plots.canvas import GUIDE, PALETTE, figure_of, label, panels, plain


def coefficient_paths(fit: LassoFit, chosen: int, rule: str, ax: Any) -> Figure:
    """The first columns to enter have colours and names."""
    (axes,) = panels(ax, size=(7.0, 4.0))
    penalties, beta = fit.path.penalties, fit.path.beta
    entering = np.setdiff1d(np.flatnonzero(beta.any(0)), fit.options.unpenalised)
    entering = entering[np.argsort((beta[:, entering] != 0).argmax(0), kind="stable")]
    rest = [np.column_stack([penalties, beta[:, j]]) for j in entering[len(PALETTE) :]]
    axes.set_xscale("log")
    axes.add_collection(LineCollection(rest, colors="#bbbbbb", linewidths=0.6))
    for j, colour in zip(entering, PALETTE, strict=False):
        axes.plot(penalties, beta[:, j], color=colour, label=plain(fit.schema.fixed_names[j], 24))
    axes.axvline(penalties[chosen], label=f"Best by {rule}", **GUIDE)
    axes.invert_xaxis()
    axes.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    label(axes, "Penalised coefficients", "Penalty", "Coefficient")
    return figure_of(axes)
