"""Standard errors of a mixture of mixed models, and how many classes it needs."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from rmixed._progress import Progress
from rmixed._typing import Array
from rmixed.errors import check_option
from rmixed.mixed.classes.estimate import MEMBERSHIP, ClassFit
from rmixed.mixed.classes.fit import fit_classes
from rmixed.mixed.classes.geometry import free_entries
from rmixed.mixed.classes.posterior import simulated
from rmixed.mixed.classes.search import SAME_OPTIMUM

COMPONENTS = ("mean", MEMBERSHIP, "variance")


def class_labels(fit: ClassFit) -> pd.Index:
    return pd.RangeIndex(1, fit.options.n_classes + 1, name="class")


def parameters(fit: ClassFit, component: str) -> tuple[pd.Series, Array]:
    """Estimates by class and term, and a root of their covariance. The first class's log-odds are left out."""
    check_option("component", component, COMPONENTS)
    estimate, effects = fit.estimate, fit.options.effects(fit.schema)
    a, b = free_entries(fit.options.blocks(fit.schema)).T
    pairs = [f"var({effects[i]})" if i == j else f"cov({effects[i]}, {effects[j]})" for i, j in zip(a, b, strict=True)]
    names = np.array([*fit.schema.fixed_names, *pairs, "var(Residual)", *fit.predictor_names], object)
    values = np.column_stack([estimate.beta, estimate.covariances[:, a, b], estimate.sigma**2, estimate.alpha])
    start, stop, first = estimate.beta.shape[1], -estimate.alpha.shape[1] % len(names), int(component == MEMBERSHIP)
    places = {"mean": estimate.kept, MEMBERSHIP: stop + estimate.kept_predictors, "variance": np.arange(start, stop)}
    at = places[component]
    index = pd.MultiIndex.from_product([class_labels(fit)[first:], names[at]], names=["class", "term"])
    return pd.Series(values[first:, at].ravel(), index), estimate.root[first:, at].reshape(-1, estimate.npar)


def wald_table(fit: ClassFit, component: str) -> pd.DataFrame:
    """A variance gets no test, since zero is on its boundary, and no error either if it lies there."""
    values, root = parameters(fit, component)
    table = pd.DataFrame({"estimate": values, "std_error": np.linalg.norm(root, axis=1)})
    if component == "variance":
        singular = table.index.get_level_values("class").isin([k + 1 for k in fit.estimate.singular])
        table.loc[singular & (table.index.get_level_values("term") != "var(Residual)"), "std_error"] = np.nan
        return table
    statistic = table["estimate"] / table["std_error"]
    return table.assign(df=np.inf, statistic=statistic, p_value=2 * ndtr(-statistic.abs()))


def facts(fit: ClassFit) -> dict[str, Any]:
    """BIC counts subjects, which are the independent units."""
    own = fit.estimate
    return {
        "npar": own.npar,
        "loglik": -own.criterion / 2,
        "aic": own.criterion + 2 * own.npar,
        "bic": own.criterion + math.log(len(own.posterior)) * own.npar,
        "entropy": own.entropy,
        "smallest_class": float(own.posterior.mean(0).min()),
        "starts_at_best": own.starts_at_best,
        "is_singular": bool(own.singular),
        "converged": own.converged,
    }


def with_classes(fit: ClassFit, count: int) -> ClassFit:
    return fit if count == fit.options.n_classes else fit_classes(fit.design, replace(fit.options, n_classes=count))


def class_table(fits: Iterable[ClassFit]) -> pd.DataFrame:
    return pd.DataFrame.from_dict({own.options.n_classes: facts(own) for own in fits}, "index").rename_axis("classes")


@dataclass(frozen=True, eq=False)
class ClassTest:
    """A parametric-bootstrap likelihood-ratio test of a mixture against one with a further class.

    Attributes
    ----------
    n_classes : int
        The number of classes under the null hypothesis.
    statistic : float
        Twice the log-likelihood that the further class gains.
    statistics : Series
        The same gain in each set of responses that was drawn from the smaller mixture.
    seed : int
    """

    n_classes: int
    statistic: float
    statistics: pd.Series
    seed: int

    @property
    def p_value(self) -> float:
        """The share of all gains, the observed one included, that are at least as large as the observed one."""
        return float((1 + (self.statistics >= self.statistic - SAME_OPTIMUM).sum()) / (1 + len(self.statistics)))

    def __repr__(self) -> str:
        return (
            f"Bootstrap likelihood-ratio test of {self.n_classes} against {self.n_classes + 1} classes\n"
            f"  Statistic {self.statistic:.2f}, p = {self.p_value:.3g} from {len(self.statistics)} replicates"
        )


def one_more_class(fit: ClassFit, replicates: int, entropy: int) -> ClassTest:
    """Every replicate gets the search that the data got, since a weaker one would make the test reject too often."""

    def gain(null: ClassFit) -> float:
        return max(null.estimate.criterion - with_classes(null, fit.options.n_classes + 1).estimate.criterion, 0.0)

    observed, gains = gain(fit), []
    with Progress("Bootstrap", replicates) as progress:
        for i in range(replicates):
            design = fit.design.with_response(simulated(fit, np.random.default_rng([entropy, i])))
            gains.append(gain(fit_classes(design, fit.options)))
            progress.update()
    return ClassTest(fit.options.n_classes, observed, pd.Series(gains, name="statistic"), entropy)
