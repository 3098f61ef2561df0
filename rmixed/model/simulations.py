"""Questions that simulation answers: does the model describe the data, and would a study find the effect?"""

from __future__ import annotations

from numbers import Real
from typing import TYPE_CHECKING, Any

from rmixed.errors import OptionError, check_count
from rmixed.model.base import ModelBase
from rmixed.model.prediction import check_described

if TYPE_CHECKING:
    from rmixed.report.simulation_tables import Checks, Power


class Simulations(ModelBase):
    def check(
        self,
        *,
        n: int | None = None,
        seed: Any = None,
        against: Any = None,
        time: Any = None,
        within: Any = None,
        places: Any = None,
    ) -> Checks:
        """Test whether the data look like the model's own simulations, as the R package DHARMa does.

        Parameters
        ----------
        n : int, optional
            The number of simulations. The default is 2,000 for up to 10,000 rows, and falls to 200 at 100,000 rows.
        seed : int or numpy.random.Generator, optional
            Give a seed to get the same random draws on every run.
        against : str or list of str, optional
            Covariates or factors with which the quantile residuals should not change. Here and below, the data's
            columns need not be in the model, and a Series or a dict of values can take the place of their names.
        time : str, optional
            A column of times, for a test of autocorrelation. Rows at one time are averaged.
        within : str or list of str, optional
            The columns that tell the series of `time` apart, such as the site.
        places : list of str, optional
            The coordinates, for a test of spatial autocorrelation. Rows at one place are averaged.

        Returns
        -------
        DataFrame
            It has a ``statistic`` and a ``p_value`` for each of four tests, and its ``plot()`` draws them.

            - ``uniformity``: the largest distance of the quantile residuals from the uniform distribution.
            - ``dispersion``: the mean squared Pearson residual, over that of the simulations.
            - ``zeros``: the number of zeros, over that of the simulations; missing for a continuous response.
            - ``outliers``: the number of responses that lie beyond all their simulations. The p-value is of how far.

            Each column in `against` adds a ``trend`` and a ``spread``: the share of variance that it explains in the
            residuals, and in their distances from ½. `time` adds Durbin and Watson's statistic, and `places` Moran's I.

        Examples
        --------
        >>> ticks = rmixed.glmer("TICKS ~ YEAR + (1 | LOCATION)", rmixed.datasets.load("grouseticks"), "poisson")
        >>> bool(ticks.check(seed=1).loc["dispersion", "p_value"] < 0.01)
        True
        """
        from rmixed.inference.resampling.follow_ups import checked
        from rmixed.report.simulation_tables import checks_table

        return checks_table(*checked(self._fit, n, seed, against, time, within, places))

    def power(
        self,
        term: Any,
        *,
        fixef: Any = None,
        varcorr: Any = None,
        dropout: Any = None,
        visit: str | None = None,
        newdata: Any = None,
        n: int = 1000,
        seed: Any = None,
        sizes: Any = None,
        along: str | None = None,
        within: str | None = None,
        alpha: float = 0.05,
        test: str = "wald",
        ddf: str | None = None,
        cluster: str | None = None,
        level: float = 0.95,
        offset: Any = None,
        weights: Any = None,
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> Power:
        """The chance that a study finds an effect, from studies simulated from this model, as the R package simr does.

        Parameters
        ----------
        term : str, list of str, table of contrasts, or dict
            A fixed term, which is tested as in `anova`, or a coefficient. Contrasts are a table from this model's
            `emmeans` or `emtrends`, or a dict that gives each contrast's name its weights, as `contest` takes them.
        fixef : dict, array or float, optional
            The true coefficients by name. Coefficients that are not named keep their estimates. A single number is
            taken as the effect of the tested term, averaged over the factors that it interacts with. So 0 gives the
            rate of false positives. For a contrast, a single number is that contrast's true value.
        varcorr : dict, optional
            The true standard deviations and correlations, named as in `varcorr_se`. The others keep their estimates.
        dropout : float or list of float, optional
            The share of subjects who have left by the last visit, at an even rate after the first; or that share by
            each visit. Subjects leave at random. Without `newdata`, the study has all the rows that `impute` would.
        visit : str, optional
            For `dropout`, the column that orders a subject's rows. Correlated residuals name it themselves.
        newdata : table, optional
            The planned study's predictors and groups, in place of the fit's rows.
        n : int
            The number of studies to simulate at each size.
        seed : int or numpy.random.Generator, optional
            Give a seed to get the same random draws on every run.
        sizes : list of int, optional
            The study sizes of a power curve: numbers of levels of the grouping factor `along`, or of rows `within` each
            of its levels.
        along, within : str, optional
            The grouping factor that `sizes` refers to. Use `along` to vary its number of levels, or `within` to vary
            the rows in each level. If the model has one grouping factor and you give neither, the number of groups is
            varied.
        alpha : float
            The significance level of the test.
        test : {"wald", "chisq"}
            "chisq" is the likelihood-ratio test.
        ddf, cluster : str, optional
            The method for the Wald test's degrees of freedom, as in `tidy`.
        level : float
            The confidence level of the power's interval, which covers only the error of simulation.
        offset, weights : str or array, optional
            For the rows of `newdata`, as in `simulate`.
        n_jobs, progress
            As in `bootstrap`.

        Returns
        -------
        DataFrame
            A row for each term and ``size``, with the study's ``nobs``, the ``power``, its ``lower`` and ``upper``
            limits, and the numbers of studies ``n``, ``n_singular`` and ``n_failed``. Its ``plot()`` draws the curve.

        Warns
        -----
        ConvergenceWarning
            If any study's fit or test fails. Such a study counts as not significant.

        Examples
        --------
        >>> curve = fit.power("Days", fixef={"Days": 4}, sizes=[10, 30], n=200, seed=1)
        >>> curve["power"].round(1).tolist()
        [0.4, 0.9]
        """
        from rmixed.inference.distributions import check_level
        from rmixed.inference.resampling import planning, power, studies
        from rmixed.inference.resampling.simulation import entropy_of
        from rmixed.inference.resampling.stated import with_variances
        from rmixed.inference.testing.groupings import clustered
        from rmixed.model.means_table import MarginalMeans
        from rmixed.report.simulation_tables import power_frame

        check_count("n", n)
        check_level(level)
        check_described(newdata, offset, weights)
        if not (isinstance(alpha, Real) and 0 < alpha < 1):
            raise OptionError(f"alpha must be between 0 and 1, such as 0.05, not {alpha!r}.")
        fit, entropy = self._fit, entropy_of(seed)
        if cluster is not None and (newdata is not None or sizes is not None or dropout is not None):
            planning.check_cluster(fit, cluster)
        tested = term._located()[0] if isinstance(term, MarginalMeans) else term
        names, tests, description, model = planning.question(fit, tested, fixef, test, clustered(ddf, cluster))
        newdata, leaving = planning.with_dropout(fit, newdata, dropout, visit)
        plan = power.Plan(names, tests, description, alpha, level, n, entropy, leaving)
        model, curve = with_variances(model, varcorr), studies.read_sizes(fit, sizes, along, within)
        tables = [
            plan.run(study, n_jobs, progress) for study in studies.studies_of(model, newdata, offset, weights, curve)
        ]
        return power_frame(tables, plan, curve, fixef is None)
