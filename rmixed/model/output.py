"""Summaries and plots."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from rmixed.errors import check_flag
from rmixed.inference.testing.groupings import clustered
from rmixed.model.base import ModelBase

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rmixed.report.summary import Summary


class Output(ModelBase):
    def __repr__(self) -> str:
        from rmixed.report.summary import overview

        return overview(self._fit).to_text()

    def _repr_html_(self) -> str:
        from rmixed.report.summary import overview

        return overview(self._fit).to_html()

    def summary(
        self, ddf: str | None = None, *, correlation: bool | None = None, cluster: str | None = None
    ) -> Summary:
        """lmerTest's summary: the criterion, residuals, random effects, tests of the coefficients, and the verdict.

        Parameters
        ----------
        ddf, cluster : str, optional
            As in `tidy`. By default Satterthwaite's for `lmer`, and z tests for `glmer`.
        correlation : bool, optional
            Show the correlations of the fixed effects. By default the correlations are shown if the model has at most
            12 coefficients.

        Returns
        -------
        Summary
            It prints as text and shows as HTML, and has ``to_markdown``, ``to_latex``, ``to_html``, ``save`` and the
            DataFrame ``coefficients``.

        Examples
        --------
        >>> print(fit.summary())  # doctest: +ELLIPSIS
        Linear mixed model fit by REML
        Formula: Reaction ~ Days + (Days | Subject)
        ...
        Days           10.467       1.546  17.00    6.77...  3.26e-06  ***
        ...
        """
        if correlation is not None:
            check_flag("correlation", correlation)
        from rmixed.report.summary import summarise

        return summarise(self._fit, clustered(ddf, cluster), None if correlation is None else bool(correlation))

    def glance(self) -> pd.DataFrame:
        """One row for the model.

        The columns are ``nobs``, ``npar``, ``df_resid``, ``sigma``, ``criterion``, ``loglik``, ``aic``, ``bic``,
        ``r2_marginal``, ``r2_conditional``, ``icc``, ``reml``, ``converged`` and ``is_singular``. R² and the adjusted
        ICC are missing if the model does not hold its rows.

        Examples
        --------
        >>> fit.glance()[["nobs", "criterion", "r2_conditional"]].round(2)
           nobs  criterion  r2_conditional
        0   180    1743.63             0.8
        """
        from rmixed.report.statistics import glance

        return glance(self._fit)

    def augment(self) -> pd.DataFrame:
        """The rows and columns that the model used, with what the model says about each row.

        The added columns are ``fitted``, ``fitted_fixed`` (with the random effects at zero), ``residual`` (of the
        default type of `residuals`), ``leverage`` and ``cooks_distance``. A name that the data have already gets a dot
        before it.

        Examples
        --------
        >>> fit.augment().loc[0, ["Reaction", "fitted", "fitted_fixed", "residual"]].astype(float).round(1).tolist()
        [249.6, 253.7, 251.4, -4.1]
        """
        from rmixed.report.tidy import augmented

        return augmented(self._fit)

    def plot(self, kind: str = "residuals", *, ax: Any = None, **options: Any) -> Figure:
        """Draw one of the standard plots.

        Parameters
        ----------
        kind : str
            With the options that each takes:

            - "residuals": residuals against fitted values; ``type=``, which is "pearson", "deviance" or "quantile", and
              the ``seed=`` of quantile residuals. Those are the default for a family that has no deviance residuals.
            - "qq": the same against normal quantiles, or with ``group=`` that factor's conditional modes.
            - "check": the quantile residuals and the tests of `check`, with its options.
            - "vpc": a visual predictive check, with the ``quantiles=`` of the data along ``x=`` and their range in
              ``n=`` simulated studies; ``by=``, a column that parts the panels, ``bins=``, ``level=``, ``seed=``.
            - "caterpillar": conditional modes with their intervals; ``group=``, ``effect=``, ``level=``,
              ``component=``.
            - "fitted": the data with each group's fitted line; ``group=``, and ``x=``, a column of the data.
            - "coefficients": fixed effects with confidence intervals; ``parameters=``, ``level=``, ``ddf=``,
              ``cluster=``, ``component=``.
            - "profile": the profile of each parameter; ``parameters=``, ``level=``.
            - "convergence": the criterion and its gradient at each iteration.
            - "residual_covariance": the correlations and standard deviations of a model with ``residual=``.
            - "autocorrelation": of a linear model's residuals, by lag; ``time=`` and ``within=``, the columns that
              order the rows and name the series, ``lags=``, ``level=``.
            - "variogram": half their mean squared difference, by distance; ``places=``, ``within=``, ``bins=``.
            - "map": a field or a lattice, with its standard errors; ``term=``, ``groups=``, ``std_error=``.
            - "ordination": the scores and loadings of an ``rr`` or ``fa`` term; ``term=``, ``factors=``, which counts
              from 1, and ``labels=True`` to name the levels.
            - "smooths": each curve or surface with its band; ``term=``, ``level=``, and ``difference=``, two levels
              of a factor in ``by``.
            - "forest": the studies of a meta-analysis; ``labels=``, a column of the data, ``exponentiate=``,
              ``level=``, ``ddf=``, ``cluster=``.
            - "funnel": their estimates, or with moderators their residuals, against their standard errors; ``level=``.
        ax : matplotlib Axes, or an array of them, optional
            Where to draw. If the plot has several panels and you give one subplot, the subplot is divided among the
            panels.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> [ax.get_title() for ax in fit.plot("caterpillar").axes]
        ['(Intercept) | Subject', 'Days | Subject']
        """
        from rmixed.report.plots import plot

        return plot(self._fit, kind, ax, options)
