"""Relations that hold for any model. Each takes a `Case`, and yields a `Gap` for each value that it checks.

What a gap is allowed follows from the size of the study and the number of simulations, so the same relations are quick
tests and, in benchmarks/relations.py, sharp ones.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import rmixed
from tests.model.calls import is_linear, refused_by
from tests.model.kind import Kind
from tests.model.readings import distance, predicted, read

# In standard errors of a simulation.
CHANCE = 4.0
RELATIONS = {}


class Gap(NamedTuple):
    what: str
    size: float
    allowed: float

    @property
    def holds(self):
        return bool(self.size <= self.allowed)


@dataclass
class Case:
    """A kind, fitted to one study. `draws` sets of responses are simulated, and `refits` are refitted."""

    kind: Kind
    groups: int = 28
    seed: int = 1
    draws: int = 100
    refits: int = 16

    def __post_init__(self):
        self.data = self.kind.data(self.groups, self.seed)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", rmixed.RmixedWarning)
            self.fit = self.kind.fit(self.data)
        self.warned = {each.category for each in caught}
        self.rows = self.data.groupby("f", observed=True).head(2)

    @cached_property
    def readings(self):
        return read(self.fit, self.rows)

    def beside(self, other, without=()):
        """The gaps between this fit's readings and another's."""
        theirs = read(other, self.rows, without)
        for name in self.readings.keys() - set(without):
            ours = self.readings[name]
            yield Gap(name, distance(theirs.get(name), ours), self.kind.accuracy)


def relation(*calls, where=lambda kind: True):
    """Register a relation for the kinds that take these `calls`, and for which `where` holds."""

    def register(function):
        def applies(kind):
            return where(kind) and not refused_by(kind) & set(calls) and function.__name__ not in kind.exempt

        RELATIONS[function.__name__] = function, applies
        return function

    return register


@relation()
def order_changes_nothing(case):
    """The rows are shuffled, and the terms and the levels reversed."""
    data = case.data.sample(frac=1, random_state=0)
    levels = {name: pd.Categorical(data[name], sorted(set(data[name]), reverse=True)) for name in ("f", "h", "unit")}
    yield from case.beside(case.kind.with_fixed("f + x").fit(data.assign(**levels)), case.kind.relative)


@relation()
def idle_columns_change_nothing(case):
    """The first level of f and one of h have no rows, and a column before those of f is dropped."""
    data, kind = case.data, case.kind.with_fixed("x + I(2 * x) + f")
    empty = {"f": pd.Categorical(data.f, ["none", "a", "b", "c"]), "h": pd.Categorical(data.h, [-1, *set(data.h)])}
    # Two terms with one column between them each have nothing to add to the other.
    yield from case.beside(other := kind.fit(data.assign(**empty)), without={"tests"})
    if "f" in (tests := case.readings["tests"].loc[3] if len(case.fit.fixef()) else pd.DataFrame()).index:
        yield Gap("the test of f", distance(other.anova(), tests.loc[["f"]]), kind.accuracy)


@relation(where=lambda kind: kind.lowest is not None)
def a_level_at_the_edge_leaves_the_others_alone(case):
    """The middle level of f has only the lowest response, so its rows say nothing of the other levels."""
    data, rows = case.data, case.rows[case.rows.f != "b"]
    ours = read(case.kind.fit(data.assign(y=data.y.where(data.f != "b", case.kind.lowest))), rows)
    for name, theirs in read(case.kind.fit(data[data.f != "b"]), rows, without={"loglik"}).items():
        shared = theirs.drop(index="f", level=1) if name == "tests" else theirs
        yield Gap(name, distance(ours.get(name), shared), case.kind.accuracy)


@relation(where=lambda kind: kind.twin is not None)
def two_spellings_agree(case):
    yield from case.beside(case.kind.twin(case.data), case.kind.differs)


@relation("drop1", "contest")
def wald_and_ratio_tests_agree(case):
    """The roots differ by chance, and because a ratio is only n log(1 + W / n) even in a linear model."""
    wald, ratio = case.fit.anova(2), case.fit.drop1(test="chisq")
    for term in wald.index[~wald.index.str.startswith("s(")] if len(wald) else ():  # a smooth's df are effective ones
        roots = np.sqrt([wald.F[term] * wald.num_df[term], ratio.chisq[term]])
        yield Gap(
            term, np.ptp(roots) / max(roots[1], 1.0), 1 / np.sqrt(case.groups) + roots[0] ** 2 / 4 / case.fit.nobs
        )
        yield Gap(f"degrees of freedom of {term}", abs(wald.num_df[term] - ratio.df[term]), 0)


@relation("refit")
def predictions_are_means_of_simulations(case):
    """Summed over the rows of each level of f, and over those with a large x. A category's mean is its chance."""
    data, means = case.data, pd.DataFrame(case.fit.predict())
    simulated = case.fit.simulate(case.draws, seed=case.seed, re_form=None).to_numpy()
    subsets = {f"f = {level}": data.f == level for level in "abc"} | {"x > 0.5": data.x > 0.5}
    for column in means:
        values = simulated if means.shape[1] == 1 else simulated.astype(str) == str(column)
        for label, rows in subsets.items():
            sums = values[rows].astype(float).sum(0) - means[column][rows].sum()
            yield Gap(f"{column} where {label}", abs(sums.mean()) / stats.sem(sums), CHANCE)


@relation("bands", "refit")
def prediction_intervals_are_quantiles_of_simulations(case):
    """For new groups. An interval is a little wider, since it also allows for the error of the estimates."""
    rows = case.data[:: max(len(case.data) // 30, 1)]
    band = case.fit.predict(rows, re_form="~0", interval="prediction", level=0.8)
    simulated = case.fit.simulate(case.draws, seed=case.seed, newdata=rows).to_numpy(float)
    for end, sign in (("lower", -1), ("upper", 1)):
        excess = sign * (simulated - band[[end]].to_numpy())
        beyond, reached = (excess > 0).mean(0), (excess >= 0).mean(0)
        yield Gap(f"share beyond the {end} limit", beyond.mean() - 0.1, CHANCE * stats.sem(beyond))
        yield Gap(f"share at the {end} limit", 0.1 - reached.mean(), CHANCE * stats.sem(reached) + 0.5 / case.groups)


@relation("bootstrap", "contest")
def errors_are_those_of_the_bootstrap(case):
    """Of a prediction for each level of f. The gap is the logarithm of their ratio."""
    rows = case.rows.groupby("f", observed=True).head(1)
    scale = "link" if "bands" in refused_by(case.kind) else "response"
    result = case.fit.bootstrap(
        case.refits, case.seed, statistic=lambda fit: np.ravel(fit.predict(rows, re_form="~0", type=scale))
    )
    ratios = result.estimates.std() / np.ravel(predicted(case.fit, rows, re_form="~0", type=scale)["std_error"])
    yield Gap("failed refits", result.n_failed, case.refits // 100)
    yield Gap("predictions", np.abs(np.log(ratios)).max(skipna=False), CHANCE / np.sqrt(2 * case.refits) + 0.05)


@relation("check")
def residuals_have_their_distribution(case):
    """Quantile residuals are uniform. Normalized ones have variance 1, less what the random effects take."""
    count, taken = len(case.data), sum(case.fit.ngroups.values()) / len(case.data)
    quantiles = case.fit.residuals("quantile", n=case.draws, seed=case.seed)
    independent = count / 3  # related levels and correlated residuals leave the rows dependent
    yield Gap("quantile", stats.kstest(quantiles, "uniform").statistic, 2 / np.sqrt(independent))
    if is_linear(case.kind):
        values = case.fit.residuals("normalized")
        neighbours = values.corr(values.groupby(case.data.g).shift())
        yield Gap("variance of the normalized", abs(values.var() - 1), CHANCE * np.sqrt(2 / count) + taken)
        yield Gap("correlation of the normalized", abs(neighbours), CHANCE / np.sqrt(count) + taken)


@relation()
def limits_are_reported_alike(case):
    """The flag, the warning and the summary agree, and no standard error or limit is absurd."""
    fit, warned = case.fit, rmixed.SingularFitWarning in case.warned
    reports = {"flag": fit.is_singular, "glance": fit.glance().is_singular.all(), "summary": "(singular)" in repr(fit)}
    yield from (Gap(name, float(said != warned), 0) for name, said in reports.items())
    yield Gap("the parameter is at its limit", float(case.kind.singular and not warned), 0)
    yield Gap("convergence", float(not fit.converged), 0)
    if "bands" not in refused_by(case.kind):
        band = fit.predict(case.rows, re_form="~0", interval="confidence")
        yield Gap("error of a mean", band.std_error.max(skipna=False), np.abs(band.prediction).max() + 1)
