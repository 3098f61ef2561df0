"""Simulated data that lack a category, or any count in a level, are ordinary replicates."""

import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rmixed
from tests.model.kind import ONCE, study

pytestmark = pytest.mark.filterwarnings("ignore::rmixed.RmixedWarning")
DATA = study(12, np.random.default_rng(4)).reset_index(drop=True)
COUNT = 8


def ratings(rare):
    """One row is in the category `rare` of 1 to 4."""
    common = np.digitize(3 * DATA.eta + np.random.default_rng(1).logistic(size=len(DATA)), [-1, 1])
    values = np.delete([1, 2, 3, 4], rare - 1)[common]
    values[np.argsort(DATA.eta.to_numpy())[len(DATA) * rare // 5]] = rare
    return rmixed.glmer("y ~ x + (1 | g)", DATA.assign(y=values), "cumulative", **ONCE)


def hurdle(data, **options):
    return rmixed.glmer("y ~ f + x + (1 | g)", data, "truncated_poisson", zero_inflation="~ f", **ONCE, **options)


def catches(rare):
    """One row of the level `rare` has a count."""
    rng = np.random.default_rng(2)
    counts = (1 + rng.poisson(np.exp(1 + 2 * DATA.eta))) * (rng.random(len(DATA)) < 0.8) * (DATA.f != rare)
    return DATA.assign(y=counts.mask(DATA.index == (DATA.f == rare).idxmax(), 60))


@pytest.mark.parametrize("rare", [1, 2, 4])
def test_a_replicate_without_a_category_is_the_fit_to_its_data(rare):
    fit = ratings(rare)
    result, simulated = fit.bootstrap(COUNT, seed=3), fit.simulate(COUNT, seed=3)
    place = int(np.flatnonzero(simulated.nunique() == 3)[0])
    alone = rmixed.glmer(fit.formula, DATA.assign(y=simulated.iloc[:, place].astype(int)), "cumulative")
    low, high, slope = alone.fixef()
    expected = {1: [-math.inf, low, high], 2: [low, low, high], 4: [low, high, math.inf]}[rare]
    assert result.n_failed == 0
    assert_allclose(result.estimates.iloc[place, 1:], [*expected, slope], atol=1e-3)


def test_tests_keep_replicates_without_a_category():
    fit = ratings(1)
    assert fit.bootstrap_test(". ~ . - x", COUNT, seed=3).n_failed == 0
    assert fit.bootstrap(COUNT, seed=3, statistic=lambda model: model.fixef()).estimates["x"].notna().all()
    for test in ("wald", "chisq"):
        assert fit.power("x", fixef=2, n=COUNT, seed=3, test=test)[["power", "n_failed"]].iloc[0].tolist() == [1, 0]


@pytest.mark.parametrize(("rare", "lost"), [("c", ["fc"]), ("a", ["(Intercept)", "fb", "fc"])])
def test_a_replicate_without_counts_in_a_level_keeps_the_coefficients_that_it_determines(rare, lost):
    fit = hurdle(catches(rare))
    result, simulated = fit.bootstrap(COUNT, seed=1), fit.simulate(COUNT, seed=1)
    place = int(np.flatnonzero(simulated[DATA.f == rare].sum() == 0)[0])
    values = result.estimates.iloc[place]
    assert result.n_failed == 0 and values.index[values.isna()].tolist() == lost
    assert values["x"] == pytest.approx(hurdle(DATA.assign(y=simulated.iloc[:, place])).fixef()["x"], abs=1e-4)


@pytest.mark.parametrize("rare", ["a", "c"])
def test_power_tests_each_study_as_anova_would(rare):
    fit, alpha = hurdle(catches(rare)), 1e-7
    studies = (hurdle(DATA.assign(y=column)).anova().p_value for _, column in fit.simulate(COUNT, seed=1).items())
    found = fit.power(["f", "x"], n=COUNT, seed=1, alpha=alpha)
    assert found.power.tolist() == (pd.DataFrame(studies) < alpha).mean().tolist() and not found.n_failed.any()


@pytest.mark.parametrize("term", ["x", "f", "x:f"])
def test_an_effect_of_zero_beside_an_interaction_is_a_true_null(term):
    data = DATA.assign(y=DATA.eta + 2 * DATA.x * (DATA.f == "b") + DATA.z)
    assert rmixed.lmer("y ~ x * f + (1 | g)", data).power(term, fixef=0, n=200, seed=1).power.iloc[0] < 0.1


def test_an_effect_beside_an_interaction_does_not_depend_on_the_contrasts():
    data = DATA.assign(y=DATA.eta + 2 * DATA.x * (DATA.f == "b") + DATA.z)
    fits = (rmixed.lmer("y ~ x * f + (1 | g)", data, contrasts={"f": coding}) for coding in ("treatment", "sum"))
    treatment, summed = (fit.power("x", fixef=0.2, n=100, seed=1).power.iloc[0] for fit in fits)
    assert 0.2 < treatment == summed < 0.8
