"""Intervals, resampling and influence."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from rmixed.errors import OptionError, check_flag, check_option
from rmixed.formula import select_effects
from rmixed.formula.design.variants import rebuild_updated
from rmixed.formula.new_rows.padding import padded
from rmixed.model.base import ModelBase

if TYPE_CHECKING:
    from rmixed.inference.intervals.profile import Profile
    from rmixed.inference.resampling.bootstrap import Bootstrap
    from rmixed.inference.resampling.simulated_ratio import BootstrapTest

_SPELLINGS = {"Wald": "wald", "boot": "bootstrap"}


class Intervals(ModelBase):
    def confint(
        self,
        parameters: str | Sequence[str] | None = None,
        level: float = 0.95,
        method: str = "profile",
        *,
        n: int = 1000,
        seed: Any = None,
        n_jobs: int = 1,
        type: str = "percentile",
    ) -> pd.DataFrame:
        """Confidence intervals, ``lower`` and ``upper``, for standard deviations, correlations and coefficients.

        Parameters
        ----------
        parameters : str or list of str, optional
            The parameters to give intervals for, named as in the result's index. "beta_" stands for all coefficients,
            and "theta_" for all the rest.
        level : float
            The confidence level of the intervals.
        method : {"profile", "wald", "bootstrap"}
            Profile intervals use the ordinary likelihood, even for a REML fit. Wald intervals use normal quantiles, on
            the log scale for standard deviations and on Fisher's z scale for correlations. A singular term has no Wald
            intervals.
        n, seed, n_jobs
            The number of replicates, the seed and the number of processes for ``method="bootstrap"``. See `bootstrap`.
        type : {"percentile", "basic", "normal"}
            The kind of interval that ``method="bootstrap"`` gives.

        Examples
        --------
        >>> fit.confint(["sd_Days|Subject", "Days"]).round(2)
                         lower  upper
        sd_Days|Subject   3.80   8.75
        Days              7.36  13.58
        """
        from rmixed.inference.distributions import check_level
        from rmixed.inference.intervals.delta import wald_intervals
        from rmixed.inference.intervals.profile import profile
        from rmixed.inference.parameters import chosen_parameters
        from rmixed.inference.resampling.bootstrap import INTERVAL_TYPES

        method = _SPELLINGS.get(method, method) if isinstance(method, str) else method
        check_option("method", method, ("profile", "wald", "bootstrap"))
        check_option("type", type, INTERVAL_TYPES)
        check_level(level)
        chosen = chosen_parameters(self._fit, parameters)
        names = [parameter.name for parameter in chosen]
        if method == "profile":
            return profile(self._fit, names, level, curves=False).confint(level)
        if method == "wald":
            return wald_intervals(self._fit, chosen, level)
        return self.bootstrap(n, seed=seed, n_jobs=n_jobs).confint(level, type).loc[names]

    def profile(self, parameters: str | Sequence[str] | None = None, level: float = 0.99) -> Profile:
        """The likelihood profile of each parameter, out to its interval of this level.

        Returns
        -------
        Profile
            With ``curves``, ``estimates``, ``to_frame()`` and ``confint(level)``.

        Examples
        --------
        >>> curves = fit.profile("sigma")
        >>> curves.to_frame().columns.tolist()
        ['parameter', 'value', 'zeta']
        >>> curves.confint(0.9).round(1)
               lower  upper
        sigma   23.3   28.3
        """
        from rmixed.inference.intervals.profile import profile

        return profile(self._fit, parameters, level)

    def bootstrap(
        self,
        n: int = 1000,
        seed: Any = None,
        n_jobs: int = 1,
        *,
        statistic: Callable[[Self], Any] | None = None,
        re_form: str | None = "~0",
        progress: bool | None = None,
    ) -> Bootstrap:
        """Refit the model to responses simulated from it.

        Parameters
        ----------
        n : int
            The number of sets of responses to simulate.
        seed : int or numpy.random.Generator, optional
            Give a seed to get the same random draws on every run.
        n_jobs : int
            The number of processes, or -1 for one on each core. The results are the same for any number of processes.
        statistic : callable, optional
            A function that takes a fitted model and returns a number, or a list, dict or Series of numbers. By default
            all the model's parameters are recorded.
        re_form : str, optional
            The random effects that keep their estimates, as in `simulate`. None keeps all random effects, as lme4's
            ``use.u=TRUE`` does. Use None for a statistic about the fit's own groups, but not for the variance between
            groups.
        progress : bool, optional
            Whether to show a progress bar. By default the bar appears after two seconds, on a terminal or in a
            notebook.

        Returns
        -------
        Bootstrap
            With ``estimates``, ``summary()``, ``confint(level, type)``, ``n_singular``, ``n_failed`` and ``failures``.

        Warns
        -----
        ConvergenceWarning
            If any refit fails.

        Examples
        --------
        >>> result = fit.bootstrap(20, seed=1, statistic=lambda model: model.r2())
        >>> result.estimates.shape, result.n_failed
        ((20, 2), 0)
        """
        from rmixed.inference.resampling.bootstrap import bootstrap

        kept = select_effects(self._fit.schema, re_form)
        if statistic is None:
            return bootstrap(self._fit, n, seed, n_jobs, None, progress, kept)
        if not callable(statistic):
            raise OptionError(f"statistic must be a function of a fitted model, not {statistic!r}.")
        kind = type(self)
        return bootstrap(self._fit, n, seed, n_jobs, lambda fit: statistic(kind(fit)), progress, kept)

    def bootstrap_test(
        self, null: str | ModelBase, n: int = 1000, seed: Any = None, n_jobs: int = 1, *, progress: bool | None = None
    ) -> BootstrapTest:
        """Test this model against a smaller one, with the likelihood ratio's null distribution simulated.

        REML fits are compared by REML if their fixed effects are the same, and otherwise by maximum likelihood.

        Parameters
        ----------
        null : fitted model or str
            The smaller model, or its formula. A formula may have dots, as in `update`, and may have no random term.
        n, seed, n_jobs, progress
            As in `bootstrap`.

        Returns
        -------
        BootstrapTest
            With ``statistic``, ``p_value``, ``asymptotic_p_value``, ``statistics``, ``n_failed`` and ``failures``.

        Examples
        --------
        >>> test = fit.bootstrap_test("Reaction ~ Days + (1 | Subject)", 19, seed=1)
        >>> round(test.statistic, 2), test.p_value
        (42.84, 0.05)
        """
        from rmixed.inference.resampling.simulated_ratio import bootstrap_test
        from rmixed.inference.testing.ratio import check_comparable

        fit = self._fit
        if isinstance(null, ModelBase):
            check_comparable([fit, null._fit], ["this model", "the null model"])
            if (null._fit.family_name, null._fit.link_name) != (fit.family_name, fit.link_name):
                raise OptionError("the null model must have the same family and link as this one.")
            design = null._fit.design
        elif isinstance(null, str):
            design = rebuild_updated(fit.design, null, same_rows=True, require_random=False)
        else:
            raise OptionError(f"null must be a smaller fitted model or its formula, not {null!r}.")
        return bootstrap_test(fit, design, n, seed, n_jobs, progress)

    def r2(self) -> pd.Series:
        """Nakagawa's R²: the share of variance that the fixed effects explain, and that they and the random ones do.

        Examples
        --------
        >>> fit.r2().round(3).to_dict()
        {'marginal': 0.279, 'conditional': 0.799}
        """
        from rmixed.inference import explained

        return explained.r2(self._fit)

    def icc(self, by_group: bool = False) -> pd.Series:
        """The random effects' share of the variance: ``adjusted`` leaves out the fixed effects' part.

        Parameters
        ----------
        by_group : bool
            Split the adjusted value among the grouping factors.

        Examples
        --------
        >>> fit.icc().round(3).to_dict()
        {'adjusted': 0.722, 'unadjusted': 0.521}
        """
        from rmixed.inference import explained

        check_flag("by_group", by_group)
        return explained.icc(self._fit, by_group)

    def influence(self, group: str | None = None, *, n_jobs: int = 1, progress: bool | None = None) -> pd.DataFrame:
        """Each row's ``leverage`` and ``cooks_distance``, or the effect of deleting each level of a grouping factor.

        Parameters
        ----------
        group : str, optional
            Refit without each level of this factor. The table then has a row for each level, with the level's number of
            rows ``n``, ``cooks_distance``, each coefficient's change ``dfbeta_<name>``, that change divided by the new
            standard error ``dfbetas_<name>``, and the new variance parameters.
        n_jobs, progress
            As in `bootstrap`.

        Examples
        --------
        >>> fit.influence().head(2).round(3)
           leverage  cooks_distance
        0     0.229           0.005
        1     0.170           0.040
        >>> fit.influence("Subject")["cooks_distance"].idxmax()
        '309'
        """
        from rmixed.inference.resampling.influence import group_influence, row_influence

        if group is None:
            return padded(self._fit.design, row_influence(self._fit))
        return group_influence(self._fit, group, n_jobs, progress)
