"""What analysts of growth and of kinetics ask of a fit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from rmixed.model.base import ModelBase


class Curves(ModelBase):
    def derived(
        self, quantities: str | Mapping[str, str], newdata: Any = None, *, log: bool = False, level: float = 0.95
    ) -> pd.DataFrame:
        """Functions of the parameters of a nonlinear model, such as a half-life, with intervals by the delta method.

        The random effects are zero, so the values are those of a typical subject.

        Parameters
        ----------
        quantities : str or dict
            An expression in the curve's parameters, or a dict of them by name. It may use whatever a curve may, and
            name single coefficients in backticks.
        newdata : table, optional
            Values of the predictors in ``fixed=``, if the parameters have any. Each row gets each quantity.
        log : bool
            Find the interval of a positive quantity on the scale of its logarithm.
        level : float
            The confidence level.

        Returns
        -------
        DataFrame
            With the columns ``estimate``, ``std_error``, ``lower`` and ``upper``.

        Examples
        --------
        >>> theoph = rmixed.datasets.load("Theoph")
        >>> drug = rmixed.nlmer("conc ~ SSfol(Dose, Time, lKe, lKa, lCl) ~ (lKa + lCl || Subject)", theoph)
        >>> drug.derived({"half-life": "log(2) / exp(lKe)"}, log=True).round(1).loc["half-life"].tolist()
        [8.2, 0.4, 7.4, 9.0]
        """
        from rmixed.inference.derived import derived_table

        return derived_table(self._warn_and_get_fit(), quantities, newdata, log, level)

    def shrinkage(self) -> pd.DataFrame:
        """How far the predicted random effects are drawn towards zero, from 0 (not at all) to 1 (wholly).

        An effect's shrinkage is 1 less the root mean square of its conditional modes over its standard deviation. The
        last row says the same of the Pearson residuals, unless some are censored. Terms whose levels are related, and
        smooths, are left out.

        Examples
        --------
        >>> fit.shrinkage()["shrinkage"].round(2).tolist()
        [0.15, 0.1, 0.08]
        """
        from rmixed.inference.shrinkage import shrinkage_table

        return shrinkage_table(self._fit)
