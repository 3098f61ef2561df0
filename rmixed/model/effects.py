"""The estimated effects and their covariances."""

from __future__ import annotations

from typing import Any

import pandas as pd
from scipy import sparse

from rmixed.errors import check_flag, check_option
from rmixed.formula.limits import check_memory
from rmixed.model.base import ModelBase
from rmixed.report.effects import RandomEffects, group_coefficients, random_effects
from rmixed.report.varcorr import VarCorr, variance_components
from rmixed.typeset.frames import ResultFrame


class Effects(ModelBase):
    def fixef(self, component: str | None = None) -> pd.Series:
        """The fixed-effect coefficients, with R's names and in R's order.

        Columns that were dropped as collinear are absent.

        Parameters
        ----------
        component : str, optional
            One linear predictor, such as "zero_inflation" or "dispersion". By default the coefficients are the mean's,
            after any thresholds.

        Examples
        --------
        >>> fit.fixef().round(2).to_dict()
        {'(Intercept)': 251.41, 'Days': 10.47}
        """
        part = self._fit.component(component)
        return pd.Series(part.beta, part.names, name="estimate", copy=True)

    def vcov(self, component: str | None = None) -> pd.DataFrame:
        """The covariance matrix of the coefficients of `fixef`, as lme4's ``vcov`` gives it."""
        part = self._fit.component(component)
        return ResultFrame(part.estimate.vcov, part.names, part.names)

    def varcorr(self) -> VarCorr:
        """The covariance matrix of each random term, by lme4's name for the term. It prints as lme4's table.

        Examples
        --------
        >>> fit.varcorr()["Subject"].round(1)
                     (Intercept)  Days
        (Intercept)        612.1   9.6
        Days                 9.6  35.1
        """
        return variance_components(self._fit)

    def ranef(self, cond_var: bool = False, *, component: str | None = None) -> RandomEffects:
        """The conditional modes of the random effects: for each grouping factor, a DataFrame by level.

        Parameters
        ----------
        cond_var : bool
            Also compute their conditional covariances, given the data and the estimates. The result then has
            ``cond_var`` and ``cond_sd``, and its ``to_frame()`` has a column ``cond_sd``.
        component : str, optional
            The linear predictor whose effects are wanted, as in `fixef`.

        Examples
        --------
        >>> effects = fit.ranef(cond_var=True)
        >>> effects["Subject"].loc["308"].round(2).to_dict()
        {'(Intercept)': 2.26, 'Days': 9.2}
        >>> effects.cond_sd["Subject"].loc["308"].round(2).to_dict()
        {'(Intercept)': 12.07, 'Days': 2.3}
        """
        check_flag("cond_var", cond_var)
        return random_effects(self._fit, cond_var, component)

    def coef(self, component: str | None = None) -> dict[str, pd.DataFrame]:
        """Fixed plus random effects: for each grouping factor, a DataFrame by level. `component` is as in `fixef`."""
        return group_coefficients(self._fit, component)

    def model_matrix(self, part: str = "fixed") -> Any:
        """The matrix X of the fixed effects, or Z of the random ones, with a row for each row used.

        Parameters
        ----------
        part : {"fixed", "random"}
            "fixed" gives X, and "random" gives Z.

        Returns
        -------
        DataFrame or scipy.sparse.csc_array
            X is a DataFrame with the columns of `fixef`. Z is a sparse array in lme4's order: term by term as in
            `varcorr`, within a term level by level as in `ranef`, and within a level effect by effect.

        Examples
        --------
        >>> fit.model_matrix("fixed").head(2)
           (Intercept)  Days
        0          1.0   0.0
        1          1.0   1.0
        >>> fit.model_matrix("random").shape
        (180, 36)
        """
        check_option("part", part, ("fixed", "random"))
        fit, rows = self._fit, self._fit.design.rows
        if part == "random":
            return sparse.csc_array(rows.random.to_sparse())
        check_memory("the dense matrix of the fixed effects", len(rows.index) * len(fit.names))
        total: Any = 0.0
        for own in fit.component().parts:
            columns: Any = rows.predictors[own.predictor.name].X[:, own.estimate.kept]
            total = total + own.over_listed(columns.toarray() if sparse.issparse(columns) else columns)
        return ResultFrame(total, rows.index.copy(), fit.names)

    def residual_covariance(self, at: Any = None) -> Any:
        """The covariance of one subject's residuals in a model with ``residual=``, on the response's scale.

        The matrix is for rows of weight 1, at the reference level of any ``dispersion=``. It does not include the
        variance of the random effects.

        Parameters
        ----------
        at : sequence, optional
            The visits, times or coordinates to show. By default, all that the fit has.

        Returns
        -------
        DataFrame, or dict of DataFrame
            The matrix has a row and a column for each visit. A model with a covariance for each group gives a dict with
            a matrix for each group's label.

        Examples
        --------
        >>> series = rmixed.mmrm("Reaction ~ Days + ar1(Days | Subject)", rmixed.datasets.load("sleepstudy"))
        >>> series.residual_covariance(at=[0, 1]).round().to_numpy().tolist()
        [[2452.0, 1961.0], [1961.0, 2452.0]]
        """
        model = self._fit.require_residual_model()
        tables = model.covariances(at)
        return tables if model.group else tables[""]
