"""What a meta-analysis reports."""

from __future__ import annotations

from typing import Any

import pandas as pd

from rmixed.formula import encode
from rmixed.formula.new_rows.padding import padded, spread_over
from rmixed.formula.variables.table import as_table
from rmixed.inference.testing.groupings import clustered
from rmixed.mixed.core.fit import check_estimable
from rmixed.model.base import ModelBase
from rmixed.typeset.frames import ResultFrame


class MetaAnalysis(ModelBase):
    def heterogeneity(self) -> pd.Series:
        """How much the true effects of a meta-analysis differ, beyond what its moderators explain.

        A meta-analysis is a linear model with ``sigma=1``, whose weights are the reciprocals of the sampling variances.

        Returns
        -------
        Series
            Cochran's ``Q`` with its ``df`` and ``p_value``; ``tau2``, the variance of the true effects, summed over the
            random terms; ``I2``, its share of the total variance; and ``H2``, the total over the sampling variance.
            Without random terms, ``I2`` and ``H2`` are computed from ``Q``.

        Examples
        --------
        >>> trials = {"trial": list("abcde"), "yi": [0.1, 0.9, 0.4, -0.2, 0.6], "vi": [0.04, 0.09, 0.02, 0.05, 0.03]}
        >>> meta = rmixed.lmer("yi ~ 1 + (1 | trial)", trials, weights="1 / vi", sigma=1)
        >>> meta.heterogeneity()[["Q", "I2"]].round(2).tolist()
        [13.18, 0.74]
        """
        from rmixed.inference.meta import heterogeneity

        return heterogeneity(self._fit)

    def study_weights(self) -> pd.Series:
        """Each row's weight in the pooled mean of a meta-analysis, as a share.

        With one random effect for each row, the weights are proportional to 1 / (τ² + v). Rows that share a level
        share its weight. With moderators, these are the weights that a pooled mean would have at the same variances.

        Examples
        --------
        >>> trials = {"trial": list("abcde"), "yi": [0.1, 0.9, 0.4, -0.2, 0.6], "vi": [0.04, 0.09, 0.02, 0.05, 0.03]}
        >>> rmixed.lmer("yi ~ 1 + (1 | trial)", trials, weights="1 / vi", sigma=1).study_weights().round(2).tolist()
        [0.2, 0.15, 0.24, 0.19, 0.22]
        """
        from rmixed.inference.meta import study_weights

        design = self._fit.design
        return padded(design, pd.Series(study_weights(self._fit), design.rows.index, name="weight"))

    def true_effect(
        self, newdata: Any = None, *, level: float = 0.95, ddf: str | None = None, cluster: str | None = None
    ) -> pd.DataFrame:
        """The mean true effect of a meta-analysis, and the prediction interval of a new study's true effect.

        Parameters
        ----------
        newdata : table, optional
            Values of the moderators. By default the result has the rows of the fit, or one row if it has no moderators.
        level : float
            Of both intervals.
        ddf, cluster : str, optional
            As in `tidy`. Both intervals take its standard error and degrees of freedom, as metafor's do.

        Returns
        -------
        DataFrame
            The mean's ``estimate``, ``std_error``, ``df``, ``lower`` and ``upper``. ``prediction_lower`` and
            ``prediction_upper`` also allow for the variance between studies, but not for a new study's sampling error.

        Examples
        --------
        >>> trials = {"trial": list("abcde"), "yi": [0.1, 0.9, 0.4, -0.2, 0.6], "vi": [0.04, 0.09, 0.02, 0.05, 0.03]}
        >>> meta = rmixed.lmer("yi ~ 1 + (1 | trial)", trials, weights="1 / vi", sigma=1)
        >>> meta.true_effect(ddf="knapp-hartung").iloc[0, -2:].round(2).tolist()
        [-0.69, 1.38]
        """
        from rmixed.inference.meta import has_moderators, true_effects
        from rmixed.inference.testing.knapp_hartung import sampling_variances

        fit = self._warn_and_get_fit()
        sampling_variances(fit, "true_effect()")
        if newdata is None:
            table = ResultFrame(true_effects(fit, fit.design.rows, level, clustered(ddf, cluster)))
            return padded(fit.design, table) if has_moderators(fit) else table.iloc[:1].set_axis(["pooled"])
        given = as_table(newdata, snapshot=False)
        rows = encode(fit.schema, given, allow_new_levels=True, unknown=range(len(fit.schema.terms)))
        check_estimable(fit, rows)
        return spread_over(
            given.index, rows.positions, ResultFrame(true_effects(fit, rows, level, clustered(ddf, cluster)))
        )
