"""What the model says about rows: its own, or new ones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rmixed.errors import DataError, OptionError, check_flag, check_option
from rmixed.formula import encode, select_terms
from rmixed.formula.design import Rows
from rmixed.formula.encode import recipe_of
from rmixed.formula.variables.table import Table, as_table, is_partitioned
from rmixed.mixed.core.fit import Fit, check_estimable
from rmixed.model.base import ModelBase


class Prediction(ModelBase):
    def fitted(self) -> pd.Series:
        """The fitted values, random effects included, on the index of the rows used."""
        fit, rows = self._fit, self._fit.design.rows
        return pd.Series(fit.mean(fit.linear_predictor(rows)), rows.index, name="fitted")

    def residuals(self, type: str | None = None, *, scaled: bool = False) -> pd.Series:
        """The residuals, on the index of the rows used.

        Parameters
        ----------
        type : {"response", "pearson", "deviance", "working"}, optional
            As in lme4, the default is "response" for `lmer` and "deviance" for `glmer`.
        scaled : bool
            Divide by `sigma`.
        """
        check_flag("scaled", scaled)
        values = self._fit.residuals(type)
        return pd.Series(values / self.sigma if scaled else values, self._fit.design.rows.index, name="residual")

    def predict(
        self,
        newdata: Any = None,
        *,
        re_form: str | None = None,
        allow_new_levels: bool = False,
        type: str = "response",
        interval: str | None = None,
        level: float = 0.95,
        ddf: str | None = None,
        offset: Any = None,
        weights: Any = None,
    ) -> Any:
        """Predict the response for new rows, or for those of the fit.

        Parameters
        ----------
        newdata : table, optional
            Every row gets a prediction, which is missing if one of the row's predictors is. A Dask DataFrame gives a
            lazy Series.
        re_form : str, optional
            The random terms to include, such as ``"~ (1 | g)"``. ``"~0"`` is the population level. By default, all.
        allow_new_levels : bool
            Predict a level of a grouping factor that the fit has not seen at the population level, and not refuse it.
        type : {"response", "link"}
        interval : {"confidence", "prediction"}, optional
            For the row's mean, or for a new observation. Both allow for the error of the estimated random effects, and
            for the whole variance of a new level's. A term that `re_form` leaves out is zero in a confidence interval,
            and has a new level in a prediction interval.
        level : float
        ddf : str, optional
            As in `tidy`. Only a confidence interval with ``re_form="~0"`` takes more than "satterthwaite" and
            "asymptotic".
        offset : str or array, optional
            For the new rows, if the fit's ``offset=`` was an array.
        weights : str or array, optional
            For the new rows' prediction intervals, if the fit's ``weights=`` was an array; or their binomial trials.

        Returns
        -------
        Series or DataFrame
            With an interval, the columns are ``prediction``, ``std_error``, ``lower`` and ``upper``.

        Examples
        --------
        >>> fit.predict({"Days": [0, 9]}, re_form="~0").round(1).tolist()
        [251.4, 345.6]
        >>> fit.predict({"Days": [9], "Subject": ["308"]}, interval="confidence").round(1)
           prediction  std_error  lower  upper
        0       430.7       13.9  403.3  458.0
        """
        check_option("type", type, ("response", "link"))
        check_option("interval", interval, (None, "confidence", "prediction"))
        check_flag("allow_new_levels", allow_new_levels)
        fit, terms, observed = self._fit, select_terms(self._fit.schema, re_form), interval == "prediction"
        if weights is not None and not observed:
            raise OptionError("weights= changes only the width of interval='prediction'. Leave it out here.")
        if is_partitioned(newdata):
            from rmixed.model.lazy import lazy_prediction

            arguments = {"re_form": re_form, "allow_new_levels": allow_new_levels, "type": type, "offset": offset}
            return lazy_prediction(Prediction, fit, newdata, interval, arguments)
        if newdata is not None:
            table = as_table(newdata, snapshot=False)
            rows, index = _new_rows(fit, table, terms, observed, allow_new_levels, offset, weights), table.index
        elif offset is None and weights is None:
            rows, index = fit.design.rows, fit.design.rows.index
        else:
            raise OptionError("offset= and weights= describe the rows of newdata, and there is no newdata.")
        predictor = fit.linear_predictor(rows, terms)
        columns = {"prediction": fit.mean(predictor) if type == "response" else predictor}
        if interval is not None:
            from rmixed.inference.intervals.bands import band

            columns |= band(fit, rows, terms, observed, type == "response", level, ddf)._asdict()
        values = np.full((len(index), len(columns)), np.nan)
        values[slice(None) if newdata is None else rows.positions] = np.column_stack(list(columns.values()))
        return (
            pd.DataFrame(values, index, list(columns))
            if interval
            else pd.Series(values[:, 0], index, name="prediction")
        )


def _new_rows(
    fit: Fit, table: Table, terms: Sequence[int], observed: bool, allow_new_levels: bool, offset: Any, weights: Any
) -> Rows:
    """With the chosen terms; or if new observations are asked about, with all that their variance depends on."""
    wanted: dict[str, Any] = {"terms": terms}
    if observed:
        unknown = [t for t in range(len(fit.schema.terms)) if t not in terms]
        wanted = {"unknown": unknown, "dispersion": True, "weights": _weights(fit) if weights is None else weights}
    rows = encode(fit.schema, table, allow_new_levels=allow_new_levels, offset=offset, **wanted)
    if rows.weights is not None and (rows.weights <= 0).any():
        raise DataError("a new row of weight zero has no prediction interval. Give each a positive weight.")
    check_estimable(fit, rows)
    return rows


def _weights(fit: Fit) -> str | None:
    """The column of new data that has their weights, if the fit has any."""
    fitted = recipe_of(fit.schema).weights
    if fitted is True or (fit.has_rows and fit.design.rows.trials is not None):
        raise OptionError(
            "a prediction interval depends on each new row's weight, or its number of binomial trials. "
            "Pass weights= with a column's name, an array, or one number."
        )
    return fitted or None
