"""The mixture of mixed models that users hold."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy

from rmixed.errors import DataWarning, check_count, check_flag, check_option, warn
from rmixed.formula import as_table, encode
from rmixed.formula.new_rows.padding import padded, spread_over
from rmixed.inference import classes
from rmixed.inference.distributions import check_level
from rmixed.inference.resampling.simulation import entropy_of
from rmixed.mixed.classes.estimate import ClassFit
from rmixed.mixed.classes.posterior import beliefs, class_means, new_subjects, predictions, simulated
from rmixed.model.standalone import Standalone

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rmixed._typing import Array
    from rmixed.report.summary import Summary


class MixtureModel(Standalone):
    """A mixture of linear mixed models, as `lmer_mixture` returns it. Classes are numbered from 1, largest first."""

    _fit: ClassFit
    _what = "a mixture from lmer_mixture"
    _instead = "Its summary(), tidy() and confint() have Wald tests and intervals, and compare_classes() compares fits."

    def __repr__(self) -> str:
        return self.summary().to_text()

    def _repr_html_(self) -> str:
        return self.summary().to_html()

    @property
    def formula(self) -> str:
        """The formula that was fitted."""
        return self._fit.formula

    @property
    def n_classes(self) -> int:
        """The number of classes."""
        return self._fit.options.n_classes

    @property
    def criterion(self) -> float:
        """−2 log-likelihood."""
        return self._fit.estimate.criterion

    @property
    def loglik(self) -> float:
        """The log-likelihood."""
        return -self.criterion / 2

    @property
    def npar(self) -> int:
        """The number of parameters."""
        return self._fit.estimate.npar

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return classes.facts(self._fit)["aic"]

    @property
    def bic(self) -> float:
        """The Bayesian information criterion. Its sample size is the number of subjects, where `lmer` counts rows."""
        return classes.facts(self._fit)["bic"]

    @property
    def entropy(self) -> float:
        """The relative entropy: 1 if every subject's class is certain, and 0 if all classes are equally likely."""
        return self._fit.estimate.entropy

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._fit.estimate.nobs

    @property
    def ngroups(self) -> dict[str, int]:
        """The number of subjects, under the name of their factor."""
        return {self._fit.schema.terms[0].group: len(self._fit.estimate.posterior)}

    @property
    def sigma(self) -> pd.Series:
        """Each class's residual standard deviation."""
        return pd.Series(self._fit.estimate.sigma, self._classes, name="sigma", copy=True)

    @property
    def converged(self) -> bool:
        """Whether Newton's method ended at a local optimum."""
        return self._fit.estimate.converged

    @property
    def is_singular(self) -> bool:
        """Whether some class's random effects have a covariance of less than full rank."""
        return bool(self._fit.estimate.singular)

    @property
    def starts(self) -> int:
        """The number of starts, with those that the screening set aside."""
        return self._fit.estimate.starts

    @property
    def starts_at_best(self) -> int:
        """The number of starts that were followed to this optimum."""
        return self._fit.estimate.starts_at_best

    @property
    def _classes(self) -> pd.Index:
        return classes.class_labels(self._fit)

    def optima(self) -> pd.DataFrame:
        """The criterion of each optimum that was found, to two decimals, and the number of starts that ended there."""
        values, counts = np.unique(self._fit.estimate.ends.round(2), return_counts=True)
        return pd.DataFrame({"criterion": values, "starts": counts})

    def fixef(self) -> pd.DataFrame:
        """The coefficients, with a column for each class."""
        own = self._fit.estimate
        return pd.DataFrame(own.beta.T, self._fit.schema.fixed_names, self._classes).iloc[own.kept].copy()

    def proportions(self) -> pd.Series:
        """Each class's share of the subjects."""
        return self.posterior().mean().rename("proportion")

    def varcorr(self) -> dict[int, pd.DataFrame]:
        """The covariance matrix of the random effects in each class."""
        names, each = self._fit.options.effects(self._fit.schema), self._fit.estimate.covariances
        return {k: pd.DataFrame(own, names, names) for k, own in enumerate(each, 1)}

    def tidy(self, component: str = "mean") -> pd.DataFrame:
        """Estimates with standard errors and z tests, by class and term.

        Parameters
        ----------
        component : {"mean", "membership", "variance"}
            The fixed effects; the log-odds of each class against class 1; or the variances, which get no tests.
        """
        return classes.wald_table(self._fit, component)

    def vcov(self, component: str = "mean") -> pd.DataFrame:
        """The covariance of the estimates that `tidy` lists, from the observed information of all parameters."""
        values, root = classes.parameters(self._fit, component)
        return pd.DataFrame(root @ root.T, values.index, values.index)

    def confint(self, level: float = 0.95, *, component: str = "mean") -> pd.DataFrame:
        """Wald intervals of the estimates that `tidy` lists. Those of variances are rough, and may reach below zero."""
        check_level(level)
        table = self.tidy(component)
        estimate, reach = table["estimate"], scipy.special.ndtri(0.5 + level / 2) * table["std_error"]
        return pd.DataFrame({"estimate": estimate, "lower": estimate - reach, "upper": estimate + reach})

    def glance(self) -> pd.DataFrame:
        """This fit's row of `compare_classes`."""
        return classes.class_table([self._fit])

    def summary(self) -> Summary:
        """The classes' sizes, the estimates with their tests, and how many starts reached the optimum."""
        from rmixed.report.classes import summarise

        return summarise(self._fit)

    def posterior(self, newdata: Any = None, *, weights: Any = None, offset: Any = None) -> pd.DataFrame:
        """The probability of each class, given a subject's responses, with a row for each subject.

        Parameters
        ----------
        newdata : table, optional
            Rows with responses. Each subject in the table is judged by those rows alone, even if the fit has seen it.
        weights, offset : str or array, optional
            For the new rows, if the fit got arrays.
        """
        if newdata is None:
            return pd.DataFrame(self._fit.estimate.posterior, self._subjects, self._classes, copy=True)
        labels, chances = new_subjects(self._fit, newdata, weights, offset)
        return pd.DataFrame(chances.T, labels, self._classes)

    @property
    def _subjects(self) -> pd.Index:
        return self._fit.schema.terms[0].labels

    def classify(self, newdata: Any = None, **options: Any) -> pd.Series:
        """Each subject's likeliest class. The arguments are those of `posterior`."""
        return self.posterior(newdata, **options).idxmax(axis=1).rename("class")

    def ranef(self) -> pd.DataFrame:
        """Each subject's random effects: its deviation from each class, averaged with its posterior as weights."""
        known = beliefs(self._fit, self._fit.design.rows)
        names = self._fit.options.effects(self._fit.schema)
        return pd.DataFrame(np.einsum("km,kmq->mq", *known), self._subjects, names)

    def fitted(self) -> pd.Series:
        """Each row's mean, given its subject's posterior and random effects."""
        return self._by_row(predictions(self._fit, self._fit.design.rows, True), "fitted")

    def residuals(self) -> pd.Series:
        """The response less `fitted`."""
        rows = self._fit.design.rows
        return self._by_row(np.asarray(rows.y) - predictions(self._fit, rows, True), "residual")

    def _by_row(self, values: Array, name: str) -> pd.Series:
        return padded(self._fit.design, pd.Series(values, self._fit.design.rows.index, name=name))

    def predict(
        self,
        newdata: Any = None,
        *,
        by_class: bool = False,
        re_form: str | None = None,
        allow_new_levels: bool = False,
        offset: Any = None,
    ) -> Any:
        """Predict the response, as a Series; or each class's mean, as a DataFrame.

        Parameters
        ----------
        newdata : table, optional
            By default, the rows of the fit. A row with a missing predictor gets a missing prediction.
        by_class : bool
            Give each class's trajectory, without random effects. The table then needs no subjects.
        re_form : {None, "~0"}
            By default a subject of the fit has its posterior and its random effects. With "~0", the classes are
            averaged by their prior probabilities, and the table needs no subjects.
        allow_new_levels : bool
            Predict a subject that the fit has not seen as "~0" does. If false, such a subject raises an error.
        offset : str or array, optional
            For the new rows, if the fit got an array.
        """
        check_flag("by_class", by_class)
        check_flag("allow_new_levels", allow_new_levels)
        check_option("re_form", re_form.replace(" ", "") if isinstance(re_form, str) else re_form, (None, "~0"))
        fit, conditional = self._fit, re_form is None and not by_class
        options: dict[str, Any] = {
            "terms": None if conditional else (),
            "allow_new_levels": allow_new_levels,
            "others": not by_class,
        }
        rows = fit.design.rows if newdata is None else encode(fit.schema, newdata, offset=offset, **options)
        if by_class:
            values = pd.DataFrame(class_means(fit, rows).T, rows.index, self._classes)
        else:
            values = pd.Series(predictions(fit, rows, conditional), rows.index, name="predicted")
        if newdata is None:
            return padded(fit.design, values)
        if len(fit.estimate.kept) < len(fit.schema.fixed_names):
            warn("The fit dropped collinear columns, whose coefficients count as zero for new rows.", DataWarning)
        return spread_over(as_table(newdata, snapshot=False).index, rows.positions, values)

    def simulate(self, n: int = 1, seed: Any = None) -> pd.DataFrame:
        """Draw `n` new responses, one in each column. Every subject gets a new class and new random effects."""
        check_count("n", n)
        entropy, design = entropy_of(seed), self._fit.design
        drawn = {f"sim_{i + 1}": simulated(self._fit, np.random.default_rng([entropy, i])) for i in range(n)}
        return padded(design, pd.DataFrame(drawn, design.rows.index))

    def compare_classes(self, counts: int | Iterable[int] | None = None) -> pd.DataFrame:
        """Fit the model with other numbers of classes, and give a row of BIC, entropy and more for each.

        Parameters
        ----------
        counts : int or list of int, optional
            The largest number of classes, or all the numbers to try. By default, from one to one more than this fit's.
        """
        counts = self.n_classes + 1 if counts is None else counts
        if not isinstance(counts, Iterable):
            check_count("counts", counts)
            counts = range(1, counts + 1)
        fits = [classes.with_classes(self._fit, count) for count in counts]
        for own in fits:
            for caution in own.estimate.cautions:
                warn(f"With {own.options.n_classes} classes: {caution}", DataWarning)
        return classes.class_table(fits)

    def test_one_more(self, n: int = 99, seed: Any = None) -> classes.ClassTest:
        """Test this mixture against one with a further class, by fitting both to `n` responses drawn from this one.

        The likelihood ratio of two mixtures does not follow the χ² distribution, which is why it is simulated.
        """
        check_count("n", n)
        return classes.one_more_class(self._fit, n, entropy_of(seed))

    def plot(self, x: str | None = None, *, ax: Any = None) -> Figure:
        """Draw each class's mean trajectory, averaged over the other predictors, above up to 300 subjects' responses.

        Parameters
        ----------
        x : str, optional
            The predictor on the horizontal axis. By default, the first that changes within subjects.
        ax : matplotlib Axes, optional
        """
        from rmixed.report.plots.classes import trajectories

        return trajectories(self._fit, x, ax)
