"""The table of a tipping-point analysis, which can draw itself."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from rmixed.typeset.frames import NotedFrame

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = ["estimate", "std_error", "df", "statistic", "p_value", "lower", "upper"]


class TippingPoint(NotedFrame):
    """A pooled result for each shift of one arm's imputed values."""

    @property
    def point(self) -> float:
        """The shift nearest to zero at which the p-value crosses the level, by interpolation; NaN if there is none."""
        table = self.sort_index()
        shifts, alpha = table.index.to_numpy(float), self.attrs["alpha"]
        # With its sign, a normal score also shows a crossing between two results that are significant either way.
        scores, found = np.copysign(ndtri(np.maximum(table["p_value"].to_numpy(), 1e-300) / 2), table["statistic"]), []
        for excess in np.asarray(scores) - ndtri([[alpha / 2], [1 - alpha / 2]]):
            at = np.flatnonzero((excess[:-1] * excess[1:] <= 0) & (excess[:-1] != excess[1:]))
            found += list(shifts[at] + np.diff(shifts)[at] * excess[at] / (excess[at] - excess[at + 1]))
        return float(min(found, key=abs, default=math.nan))

    def plot(self, ax: Any = None) -> Figure:
        """Draw the estimate with its interval against the shift, and mark the tipping point."""
        from rmixed.report.plots.tipping import tipping_figure

        return tipping_figure(self.sort_index(), self.point, ax)


def tipping_table(rows: Mapping[float, pd.DataFrame], arm: str, alpha: float) -> TippingPoint:
    values = [row[_COLUMNS].to_numpy(float)[0] for row in rows.values()]
    table = TippingPoint(values, pd.Index(list(rows), name="delta"), _COLUMNS)
    table["significant"], name = table["p_value"] < alpha, next(iter(rows.values())).index[0]
    name = ", ".join(map(str, name)) if isinstance(name, tuple) else str(name)
    table.attrs |= {"alpha": alpha, "arm": arm, "result": name}
    verdict = "does not change between these shifts" if math.isnan(table.point) else f"changes near {table.point:.3g}"
    table.attrs["notes"] = (
        f"{name}, when delta is added to the imputed values of {arm}.",
        f"At the level {alpha:g}, the conclusion {verdict}.",
    )
    return table
