"""What the model says about rows: its own, or new ones."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from rmixed.errors import OptionError, check_option
from rmixed.formula import encode, select_terms
from rmixed.formula.table import as_table
from rmixed.mixed.fit import check_estimable
from rmixed.mixed.options import check_flag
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
        offset: Any = None,
    ) -> pd.Series:
        """Predict the response for new rows, or for those of the fit.

        Parameters
        ----------
        newdata : table, optional
            Every row gets a prediction, which is missing if one of the row's predictors is.
        re_form : str, optional
            The random terms to include, such as ``"~ (1 | g)"``. ``"~0"`` is the population level. By default, all.
        allow_new_levels : bool
            Predict a level of a grouping factor that the fit has not seen at the population level, and not refuse it.
        type : {"response", "link"}
        offset : str or array, optional
            For the new rows, if the fit's ``offset=`` was an array.

        Examples
        --------
        >>> fit.predict({"Days": [0, 9]}, re_form="~0").round(1).tolist()
        [251.4, 345.6]
        """
        check_option("type", type, ("response", "link"))
        check_flag("allow_new_levels", allow_new_levels)
        fit, terms = self._fit, select_terms(self._fit.schema, re_form)
        if newdata is None:
            if offset is not None:
                raise OptionError("offset= describes the rows of newdata, and there is no newdata.")
            rows = fit.design.rows
            index, positions = rows.index, np.arange(len(rows.index))
        else:
            table = as_table(newdata, snapshot=False)
            rows = encode(fit.schema, table, terms=terms, allow_new_levels=allow_new_levels, offset=offset)
            index, positions = table.index, rows.positions
            check_estimable(fit, rows)
        values, predictor = np.full(len(index), np.nan), fit.linear_predictor(rows, terms)
        values[positions] = fit.mean(predictor) if type == "response" else predictor
        return pd.Series(values, index, name="prediction")
