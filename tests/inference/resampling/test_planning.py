"""Power for a contrast, with stated variances and dropout, against the noncentral t distribution."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rmixed
from rmixed.inference.resampling import planning, studies
from rmixed.inference.resampling.stated import with_variances
from tests.inference.trial import DATA, MMRM

TWO = DATA[DATA["arm"] != "c"]


@pytest.fixture(scope="module")
def fit():
    return rmixed.mmrm(MMRM, TWO)


def last(fit, **options):
    return fit.emmeans("arm", at={"visit": "v3"}, **options).pairs()


def t_power(effect, error, df):
    return stats.nct.sf(stats.t.isf(0.025, df), df, effect / error)


def test_a_contrast_with_stated_variances_has_the_power_of_a_t_test():
    planned = pd.DataFrame(
        [(i, "ab"[i % 2], v) for i in range(30) for v in ("v1", "v2")], columns=["id", "arm", "visit"]
    )
    pilot = rmixed.lmer("y ~ arm * visit + (1 | id)", TWO[TWO["visit"] != "v3"])
    options = {"newdata": planned, "n": 1500, "seed": 1, "varcorr": {"sd_(Intercept)|id": 4, "sigma": 3}}
    found = pilot.power(pilot.emmeans("arm").pairs(), fixef=3.5, **options).iloc[0]
    assert found["lower"] < t_power(3.5, np.sqrt((16 + 9 / 2) * 2 / 15), 28) < found["upper"]
    by_weights = pilot.power({"mean": {"armb": -1, "armb:visitv2": -0.5}}, fixef=3.5, ddf="between-within", **options)
    assert by_weights.loc["mean", "power"] == pytest.approx(found["power"], abs=0.005)


def test_dropout_leaves_the_power_of_those_who_stay():
    pilot = rmixed.lmer("y ~ arm * visit + (1 | id)", TWO)
    options = {"fixef": 2, "varcorr": {"sd_(Intercept)|id": 0.1, "sigma": 2}, "sizes": 60, "n": 120, "seed": 2}
    planned = TWO[["id", "arm"]].drop_duplicates().merge(pd.DataFrame({"visit": ["v3", "v1", "v2"]}), how="cross")
    found = pilot.power(last(pilot), dropout=0.7, visit="visit", newdata=planned, **options).iloc[0]
    assert found["lower"] < t_power(2, 2 * np.sqrt(2 / 9), 100) < found["upper"] < 0.8


def test_a_pilots_own_missed_visits_are_planned_and_subjects_leave_for_good(fit):
    table, leaving = planning.with_dropout(fit._fit, None, 0.36, None)
    (study,) = studies.studies_of(fit._fit, table, None, None, studies.read_sizes(fit._fit, 4000, None, None))
    dropout = leaving(study.design)
    subjects, visits = (own[dropout.kept(1, 0)] for own in dropout.course)
    assert_allclose(np.bincount(visits) / 4000, [1, 0.8, 0.64], 0, 0.02)
    assert (pd.Series(visits).groupby(subjects).max() + 1 == np.bincount(subjects)).all()
    found = fit.power(last(fit), fixef=30, varcorr={"sd_v3|Residual": 3}, dropout=[0, 0.1, 0.2], n=3, seed=1)
    assert found[["nobs", "power"]].to_numpy().tolist() == [[96, 1]]


@pytest.mark.parametrize(
    ("formula", "options", "stated"),
    [
        ("y ~ (base | site) + (1 | id)", {}, {"sigma": 7, "sd_base|site": 2, "cor_base.(Intercept)|site": -0.4}),
        ("y ~ cs(0 + visit | id)", {}, {"sd_visitv2|id": 3, "cor|id": 0.2}),
        ("y ~ (1 | site)", {"residual": "ar1h(visit | id)"}, {"sd_v1|Residual": 5, "cor|Residual": 0.3}),
    ],
)
@pytest.mark.filterwarnings("ignore::rmixed.RmixedWarning")
def test_only_what_is_stated_changes(formula, options, stated):
    old = rmixed.lmer(formula, DATA, **options)._fit
    before, after = ({own.name: own.estimate for own in one.parameters} for one in (old, with_variances(old, stated)))
    assert after == pytest.approx(before | stated)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda fit: fit.power(fit.emmeans("arm")), "contrasts or slopes"),
        (lambda fit: fit.power(fit.emmeans("visit").pairs()), "adjust='none'"),
        (lambda fit: fit.power(last(fit, ddf="cr2")), "Give power"),
        (lambda fit: fit.power(last(fit), test="chisq"), "wald"),
        (lambda fit: fit.power(fit.emmeans("arm", by="visit").pairs(), fixef=1), "one contrast"),
        (lambda fit: fit.power("arm", dropout=20), "such as 0.2"),
        (lambda fit: fit.power("arm", dropout=0.1, cluster="site"), "own grouping factors"),
        (lambda fit: fit.power("arm", varcorr={"sigma": 1}), "sd_v1"),
        (lambda fit: fit.power("arm", varcorr={"sd_v1|Residual": 0}), "between 0 and"),
        (lambda fit: fit.power("arm", varcorr={"cor_v2.v1|Residual": -0.99}), "contradict"),
    ],
)
def test_what_cannot_be_planned_says_why(fit, call, words):
    with pytest.raises(rmixed.OptionError, match=words):
        call(fit)
