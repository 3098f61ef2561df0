"""Hypothesis tests."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from rmixed.errors import OptionError, check_flag, check_option
from rmixed.inference.testing.groupings import clustered
from rmixed.model.base import ModelBase
from rmixed.typeset.frames import ResultFrame

_TYPES = {1: 1, 2: 2, 3: 3, "1": 1, "2": 2, "3": 3, "I": 1, "II": 2, "III": 3}


# Each method imports what it needs, so that a fit alone does not pay for it.
class Tests(ModelBase):
    def tidy(
        self,
        ddf: str | None = None,
        *,
        conf_int: bool = False,
        exponentiate: bool = False,
        level: float = 0.95,
        component: str | None = None,
        cluster: str | None = None,
    ) -> pd.DataFrame:
        """Test each coefficient, giving ``estimate``, ``std_error``, ``df``, ``statistic`` and ``p_value``.

        Parameters
        ----------
        ddf : {"satterthwaite", "kenward-roger", "between-within", "cr2", "cr0", "cr3", "knapp-hartung", "asymptotic"}
            How the degrees of freedom are computed. The default is Satterthwaite's method for `lmer`, and z tests for
            `glmer`. Kenward and Roger's method also corrects the standard errors, and needs a linear REML fit. "cr2",
            "cr0" and "cr3" give cluster-robust standard errors. They and "between-within" are for nested designs, and
            serve `glmer` too. "knapp-hartung" is for a meta-analysis.
        conf_int : bool
            Add the Wald interval that goes with each test, as ``lower`` and ``upper``.
        exponentiate : bool
            Exponentiate the estimates and intervals, which gives odds ratios under a logit link, and ratios under a
            logarithm.
        level : float
            The confidence level of the intervals.
        component : str, optional
            The linear predictor whose coefficients are tested, such as "zero_inflation" or "dispersion". Those two have
            only z tests. By default the coefficients are those of `fixef`.
        cluster : str, optional
            The column whose levels are the independent clusters, in place of the outermost grouping factor. Each of the
            model's own groups must lie in one cluster. With `cluster`, the default of `ddf` is "cr2".

        Examples
        --------
        >>> fit.tidy().loc["Days", ["estimate", "std_error", "df"]].round(2).tolist()
        [10.47, 1.55, 17.0]
        >>> fit.tidy(conf_int=True).loc["Days", ["lower", "upper"]].round(2).tolist()
        [7.21, 13.73]
        """
        from rmixed.inference.distributions import check_level
        from rmixed.inference.testing.coefficients import coefficient_table
        from rmixed.report.tidy import exponentiated, with_cautions, with_intervals

        check_flag("conf_int", conf_int)
        check_flag("exponentiate", exponentiate)
        check_level(level)
        table = coefficient_table(self._fit, clustered(ddf, cluster), component)
        table = with_cautions(self._fit, component, with_intervals(table, level) if conf_int else table)
        return exponentiated(table) if exponentiate else table

    def adjusted_vcov(self, ddf: str = "kenward-roger", *, cluster: str | None = None) -> pd.DataFrame:
        """The covariance matrix of the coefficients that goes with a method of `tidy`, such as "cr2"."""
        from rmixed.inference.testing.degrees import reference_of

        return ResultFrame(
            reference_of(self._fit, clustered(ddf, cluster)).covariance, self._fit.names, self._fit.names
        )

    def dispersion(self) -> pd.DataFrame:
        """By coefficient of the log residual variance: ``estimate``, ``std_error``, ``statistic`` (z), ``p_value``."""
        return self._z_tests("dispersion")

    def zero_inflation(self) -> pd.DataFrame:
        """The coefficients of ``zero_inflation=``, which give the log-odds of an extra zero, with Wald z tests.

        Examples
        --------
        >>> ticks = rmixed.datasets.load("grouseticks")
        >>> inflated = rmixed.glmer("TICKS ~ YEAR + (1 | BROOD)", ticks, "poisson", zero_inflation="~ 1")
        >>> inflated.zero_inflation().columns.tolist()
        ['estimate', 'std_error', 'statistic', 'p_value']
        """
        return self._z_tests("zero_inflation")

    def _z_tests(self, component: str) -> pd.DataFrame:
        table = self.tidy(component=component)
        del table["df"]  # in place, which keeps any note
        return table

    def varcorr_se(self) -> pd.DataFrame:
        """The standard deviations and correlations, named as in `confint`, with their standard errors.

        The columns are ``estimate`` and ``std_error``, and for standard deviations ``variance`` and ``variance_se``.

        Examples
        --------
        >>> fit.varcorr_se().loc["sd_Days|Subject"].round(2).tolist()
        [5.92, 1.25, 35.07, 14.78]
        """
        from rmixed.inference.intervals.delta import variance_table

        return variance_table(self._fit)

    def anova(
        self, type: int | str = 3, ddf: str | None = None, *, component: str | None = None, cluster: str | None = None
    ) -> pd.DataFrame:
        """Test each fixed term: ``F``, ``num_df``, ``den_df`` and ``p_value``. Asymptotic tests also have ``chisq``.

        Parameters
        ----------
        type : {3, 2, 1}
            Type 1 adjusts each term for the terms before it. Type 2 adjusts each term for all terms that do not contain
            it. Type 3 adjusts each term for all other terms, and averages over the factors that the term interacts
            with, whatever their contrasts.
        ddf, component, cluster : str, optional
            As in `tidy`.

        Examples
        --------
        >>> fit.anova().loc["Days", ["F", "num_df", "den_df"]].round(2).tolist()
        [45.85, 1.0, 17.0]
        """
        from rmixed.inference.testing.wald import anova_table

        if isinstance(type, ModelBase):
            raise OptionError("this method tests the terms of one model. To compare models, use rmixed.anova(a, b).")
        type = int(type) if isinstance(type, np.integer) else type
        if not (isinstance(type, str) and type in _TYPES):
            check_option("type", type, (1, 2, 3))
        return anova_table(self._warn_and_get_fit(), _TYPES[type], clustered(ddf, cluster), component)

    def contest(
        self,
        L: Any,
        rhs: Any = 0.0,
        *,
        joint: bool = True,
        ddf: str | None = None,
        level: float = 0.95,
        component: str | None = None,
        cluster: str | None = None,
    ) -> pd.DataFrame:
        """Test the hypothesis Lβ = rhs.

        Parameters
        ----------
        L : array, dict, DataFrame, str or list of str
            A vector or matrix with a column for each coefficient, weights by coefficient name, or just names.
        rhs : float or array
            The value of Lβ under the null hypothesis: one number, or one for each row of `L`.
        joint : bool
            True gives one F test of all rows of `L`, with the columns of `anova`. False gives a t test of each row,
            with the columns of `tidy` and an interval, ``lower`` and ``upper``.
        ddf, component, cluster : str, optional
            As in `tidy`.
        level : float
            The confidence level of the intervals.

        Examples
        --------
        >>> fit.contest({"(Intercept)": 1, "Days": 9}, joint=False).loc[0, ["lower", "upper"]].round(1).tolist()
        [314.7, 376.5]
        """
        from rmixed.inference.distributions import check_level
        from rmixed.inference.testing.contrasts import read_contrasts, read_null
        from rmixed.inference.testing.tested import tested
        from rmixed.inference.testing.wald import joint_table, separate_tests

        check_flag("joint", joint)
        check_level(level)
        matrix, labels = read_contrasts(self._warn_and_get_fit().component(component), L)
        null, subject = read_null(rhs, len(matrix)), tested(self._fit, clustered(ddf, cluster), component)
        if joint:
            return joint_table(subject, {"joint": matrix}, "A joint test of all rows", null)
        return separate_tests(subject, matrix, labels, level, null)

    def drop1(
        self,
        scope: Any = None,
        *,
        test: str | None = None,
        ddf: str | None = None,
        component: str | None = None,
        cluster: str | None = None,
    ) -> pd.DataFrame:
        """Test each fixed term that is not part of an interaction.

        Parameters
        ----------
        scope : str or list of str, optional
            The terms to test.
        test : {"F", "chisq"}, optional
            "F", the default for `lmer`, gives Wald tests with the columns of `anova`. "chisq", the default for `glmer`,
            refits the model without each term by maximum likelihood, and gives the columns of `ranova`.
        ddf, cluster : str, optional
            As in `tidy`, for F tests.
        component : str, optional
            The linear predictor whose terms are tested, as in `tidy`. "zero_inflation" and "dispersion" have
            ``test="chisq"`` as their default.

        Examples
        --------
        >>> fit.drop1(test="chisq").loc["Days", ["chisq", "df"]].round(2).tolist()
        [23.54, 1.0]
        """
        from rmixed.inference.testing.deletions import ratio_deletions, wald_deletions

        ddf = clustered(ddf, cluster)
        if test is None:
            is_exact = self._fit.gaussian is not None and self._fit.component(component).is_listed
            test = "F" if is_exact or ddf is not None else "chisq"
        check_option("test", test := "chisq" if test in ("Chisq", "LRT") else test, ("F", "chisq"))
        if test == "F":
            return wald_deletions(self._fit, scope, ddf, component)
        if ddf is not None:
            raise OptionError("ddf= is for test='F'. Likelihood-ratio tests have no denominator: leave it out.")
        return ratio_deletions(self._fit, scope, component)

    def ranova(self, reduce_terms: bool = True) -> pd.DataFrame:
        """Likelihood-ratio tests of the random terms: ``npar``, ``loglik``, ``aic``, ``chisq``, ``df``, ``p_value``.

        The first row is the model itself. A REML fit is compared by REML.

        Parameters
        ----------
        reduce_terms : bool
            True removes one slope at a time from a term, together with that slope's correlations. False removes each
            term whole.

        Examples
        --------
        >>> fit.ranova().loc["Days in (1 + Days | Subject)", ["chisq", "df"]].round(2).tolist()
        [42.84, 2.0]
        """
        from rmixed.inference.testing.deletions import random_deletions

        check_flag("reduce_terms", reduce_terms)
        return random_deletions(self._fit, reduce_terms)

    def proportional_odds_test(self, scope: Any = None) -> pd.DataFrame:
        """Whether each term of a cumulative model moves all its thresholds alike, as ordinal's ``nominal_test``.

        Each row is a likelihood-ratio test against the model that has the term in ``thresholds=`` too, and the last
        row tests all the terms at once. A row is missing, with a warning, if that larger model cannot be fitted.

        Parameters
        ----------
        scope : str or list of str, optional
            The terms to test. By default, all fixed terms that are not in ``thresholds=`` already.

        Examples
        --------
        >>> answers = rmixed.glm("resp ~ Anger + btype", rmixed.datasets.load("VerbAgg"), "cumulative")
        >>> answers.proportional_odds_test("btype").loc["btype", "df"].item()
        2.0
        """
        from rmixed.inference.testing.proportional_odds import proportional_odds

        return proportional_odds(self._fit, scope)
