"""Survival curves and quantiles of a continuous response."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Array
from rmixed.errors import OptionError, check_flag, check_option
from rmixed.formula import encode, select_effects
from rmixed.formula.design import Rows
from rmixed.formula.new_rows.padding import padded, spread_over
from rmixed.formula.new_rows.selection import Selection, without_need_of_the_rest
from rmixed.formula.new_rows.unseen import with_offset_given
from rmixed.formula.variables.table import Table, as_table
from rmixed.linalg.z.random_design import RandomDesign
from rmixed.mixed.core.fit import Fit, check_estimable
from rmixed.model.base import ModelBase
from rmixed.model.prediction import check_described
from rmixed.typeset.frames import ResultFrame


class Survival(ModelBase):
    def predict_survival(
        self,
        times: Any,
        newdata: Any = None,
        *,
        re_form: str | None = None,
        average: bool = False,
        allow_new_levels: bool = False,
        interval: str | None = None,
        level: float = 0.95,
        offset: Any = None,
    ) -> pd.DataFrame:
        """The chance that a row's response exceeds each of some values, before any censoring.

        The model is one of `glmer` or `glm`, with a continuous family that has a distribution function.

        Parameters
        ----------
        times : number or sequence
        newdata, re_form, allow_new_levels, offset
            As in `predict`. A new row has the weight 1.
        average : bool
            Whether to average over new groups. That gives the curve of the population, which a Kaplan-Meier curve
            estimates, whereas ``re_form="~0"`` gives the curve of a group whose effects are zero.
        interval : {None, "confidence"}
            Pointwise, by the delta method on the scale of log(−log S). An average has none.
        level : float

        Returns
        -------
        DataFrame
            A row for each row, and a column for each time. With an interval, those columns stand under each of
            ``prediction``, ``lower`` and ``upper``.

        Examples
        --------
        >>> times = {"days": [3, 5, 8, 13, 20, 20], "died": [1, 1, 1, 1, 0, 0]}
        >>> rmixed.glm("Surv(days, died) ~ 1", times, "weibull").predict_survival([5, 20]).round(2).iloc[0].tolist()
        [0.79, 0.29]
        """
        chosen = re_form, average, allow_new_levels, interval, level, offset
        return _curves(self._fit, pd.Index(_points("times", times), name="time"), newdata, *chosen)

    def predict_quantile(
        self,
        q: Any = 0.5,
        newdata: Any = None,
        *,
        re_form: str | None = None,
        average: bool = False,
        allow_new_levels: bool = False,
        interval: str | None = None,
        level: float = 0.95,
        offset: Any = None,
    ) -> pd.DataFrame:
        """The value below which a share `q` of a row's responses lie, such as a median survival time.

        `q` is one share or several. The other arguments and the result are as in `predict_survival`.

        Examples
        --------
        >>> times = {"days": [3, 5, 8, 13, 20, 20], "died": [1, 1, 1, 1, 0, 0]}
        >>> rmixed.glm("Surv(days, died) ~ 1", times, "weibull").predict_quantile(0.5).round(1).iloc[0].tolist()
        [12.3]
        """
        if (((shares := _points("q", q)) <= 0) | (shares >= 1)).any():
            raise OptionError(f"q must lie strictly between 0 and 1, such as 0.5 for the median, not {q!r}.")
        chosen = re_form, average, allow_new_levels, interval, level, offset
        return _curves(self._fit, pd.Index(shares, name="quantile"), newdata, *chosen)


def _points(name: str, given: Any) -> Array:
    try:
        points = np.array(given, float, ndmin=1)
    except (TypeError, ValueError):
        points = np.zeros(0)
    if points.ndim != 1 or not len(points) or np.isnan(points).any():
        raise OptionError(f"{name} must be a number or a list of numbers. It comes before newdata.")
    return points


def _curves(
    fit: Fit,
    points: pd.Index,
    newdata: Any,
    re_form: str | None,
    average: bool,
    allow_new_levels: bool,
    interval: str | None,
    level: float,
    offset: Any,
) -> pd.DataFrame:
    from rmixed.inference.curves import Curves

    check_option("interval", interval, (None, "confidence"))
    check_flag("average", average)
    check_flag("allow_new_levels", allow_new_levels)
    check_described(newdata, offset, None)
    kept = select_effects(fit.schema, "~0" if average and re_form is None else re_form)
    unknown = _averaged_terms(fit, kept) if average else []
    table = None if newdata is None else as_table(newdata, snapshot=False)
    rows = kept.applied(_rows(fit, table, kept, unknown, allow_new_levels, offset))
    curves = Curves(fit, rows, kept.terms, points.name == "quantile", points.to_numpy(), average)
    found = ResultFrame(curves.values(), rows.index, points)
    if interval is not None:
        columns = pd.MultiIndex.from_product([["prediction", "lower", "upper"], points])
        found = ResultFrame(np.hstack([found, *curves.limits(level)]), rows.index, columns)
    return padded(fit.design, found) if table is None else spread_over(table.index, rows.positions, found)


def _averaged_terms(fit: Fit, kept: Selection) -> list[int]:
    unknown = [t for t in range(len(fit.schema.terms)) if t not in kept.terms]
    if kept.partial or any(set(fit.schema.terms[t].feeds) != {fit.schema.main} for t in unknown):
        raise OptionError(
            "average=True averages over whole random terms of the main formula. For others, take the shares or the "
            "quantiles of simulate()."
        )
    return unknown


def _rows(
    fit: Fit, table: Table | None, kept: Selection, unknown: list[int], allow_new_levels: bool, offset: Any
) -> Rows:
    """With the kept terms, and any `unknown` ones at new levels."""
    if table is None:
        rows = fit.design.rows
        columns = [own.at_unseen_levels() if t in unknown else own for t, own in enumerate(rows.random)]
        return replace(rows, random=RandomDesign(columns, len(rows.index)))
    wanted: dict[str, Any] = {"unknown": unknown} if unknown else {"terms": kept.terms}
    table = with_offset_given(without_need_of_the_rest(table, fit.schema, kept), fit.schema, offset)
    rows = encode(fit.schema, table, allow_new_levels=allow_new_levels, offset=offset, others=True, **wanted)
    check_estimable(fit, rows)
    return rows
