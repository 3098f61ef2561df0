"""Structured thresholds, a scale and the test of proportional odds, against R's ordinal."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import rmixed
from rmixed import DataError, FormulaError, OptionError, glm, glmer

R = json.loads((Path(__file__).parents[2] / "references" / "thresholds.json").read_text())
DATA, NEW = pd.DataFrame(R["data"]).astype({"y": int, "five": int}), pd.DataFrame(R["new"])
FORMULA, ONCE = "y ~ x + kind + (1 | g)", rmixed.Control(starts=1)
MODELS = {
    "equidistant": (FORMULA, {"thresholds": "equidistant"}),
    "symmetric": (FORMULA, {"thresholds": "symmetric"}),
    "even": ("five ~ x + kind + (1 | g)", {"thresholds": "symmetric", "link": "probit"}),
    "loglog": (FORMULA, {"link": "loglog"}),
    "scale": (FORMULA, {"dispersion": "~ kind", "nAGQ": 12}),
    "nominal": ("y ~ x + (1 | g)", {"thresholds": "~ kind"}),
}


def assert_agrees(fit, theirs):
    assert (fit.criterion, fit.npar) == (pytest.approx(theirs["criterion"], abs=1e-3), theirs["npar"])
    assert list(fit.fixef().index) == list(theirs["estimate"])
    assert_allclose(fit.fixef(), list(theirs["estimate"].values()), atol=1e-3)
    assert_allclose(np.sqrt(np.diag(fit.vcov())), list(theirs["std_error"].values()), rtol=5e-3)


@pytest.mark.parametrize("name", MODELS)
def test_fits_are_those_of_ordinal(name):
    formula, options = MODELS[name]
    assert_agrees(fit := glmer(formula, DATA, "cumulative", control=ONCE, **options), R[name])
    if name == "scale":
        assert fit.fixef("dispersion").to_dict() == {"kindq": pytest.approx(R["scale_effect"], abs=1e-3)}


def test_models_that_differ_in_their_thresholds_are_compared_and_described():
    spaced = glmer(FORMULA, DATA, "cumulative", thresholds="equidistant", dispersion="~ x", nAGQ=0, control=ONCE)
    assert rmixed.anova(spaced, spaced.update(thresholds="~ kind")).df.iloc[1] == 11 - 4
    assert "thresholds='equidistant'" in repr(spaced.summary())


def test_the_loglog_link_is_that_of_clm():
    assert_agrees(glm("y ~ x + kind", DATA, "cumulative", link="loglog"), R["plain_loglog"])


def test_a_term_may_be_in_both_formulas_beside_a_scale():
    fit = glm("y ~ x + kind", DATA, "cumulative", thresholds="~ kind", dispersion="~ x")
    assert_agrees(fit, R["both"])
    band = fit.predict(NEW, interval="confidence")
    assert_allclose(band["prediction"], R["both_chances"]["fit"], atol=1e-4)
    assert_allclose(band["std_error"], R["both_chances"]["se.fit"], rtol=2e-3)
    own = fit.fixef().filter(like=".kindq")
    assert fit.emmeans("kind").pairs().estimate.item() == pytest.approx(own.mean())
    joint = own @ np.linalg.solve(fit.vcov().loc[own.index, own.index], own)
    assert fit.anova(component="thresholds").loc["kind", ["chisq", "num_df"]].tolist() == pytest.approx([joint, 5])
    assert fit.drop1(component="thresholds", test="chisq").df["kind"] == 4


def test_proportional_odds_are_tested_as_by_ordinal():
    table = glm("y ~ x + kind", DATA, "cumulative").proportional_odds_test()
    assert list(table.index) == ["<none>", "x", "kind", "<all>"]
    assert_allclose(table.chisq[1:3], R["proportional_odds"]["LRT"], atol=1e-3)
    assert table.df[1:].tolist() == [4, 4, 8]


def test_a_random_scale_has_the_likelihood_of_a_plain_grid():
    data = DATA.assign(y=np.where(DATA.g.astype(int) % 2, DATA.y, DATA.y.clip(2, 4)))
    data.loc[::9, "y"] = DATA.y[::9]
    fit = glmer("y ~ x", data, "cumulative", dispersion="~ (1 | g)", nAGQ=15, control=ONCE)
    *cuts, slope = fit.fixef()
    normal, weights = np.polynomial.hermite_e.hermegauss(80)
    cuts, scales = np.r_[-np.inf, cuts, np.inf], np.exp(np.ravel(fit.theta) * normal[:, None])
    upper, lower = (special.expit((cuts[data.y - k] - slope * data.x.to_numpy()) / scales) for k in (0, 1))
    exact = np.log(weights / weights.sum() @ (upper - lower).reshape(80, 24, 10).prod(axis=2)).sum()
    assert np.ravel(fit.theta)[0] > 0.05 and fit.loglik == pytest.approx(exact, abs=1e-4)


def test_spaced_thresholds_need_no_row_in_a_category():
    fit = glm("y ~ x", DATA, "cumulative", thresholds="equidistant")
    again = fit.refit(DATA.y.replace(3, 2))
    assert again.converged and again.predict(NEW).shape == (2, 6)
    assert fit.update(thresholds=None).npar == 6 and fit.update(thresholds="~ kind").npar == 11


@pytest.mark.filterwarnings("ignore::rmixed.RmixedWarning")
def test_a_replicate_that_lacks_a_category_has_thresholds_that_coincide():
    data = DATA.assign(y=DATA.y.clip(upper=4).replace(2, 1))
    data.loc[[0, 5], "y"] = 2
    estimates = glm("y ~ x", data, "cumulative", thresholds="~ kind").bootstrap(12, seed=1, progress=False).estimates
    assert (estimates["1|2.kindq"] == estimates["2|3.kindq"]).any()


def test_thresholds_that_cross_give_no_chances():
    fit = glm("y ~ 1", DATA, "cumulative", thresholds="~ x")
    assert fit.predict({"x": [0.0, 1e3]}).isna().all(axis=1).tolist() == [False, True]


@pytest.mark.parametrize(
    ("options", "error", "text"),
    [
        ({"thresholds": "even"}, OptionError, "equidistant"),
        ({"thresholds": "~ 0 + kind"}, FormulaError, "needs its intercept"),
        ({"thresholds": "~ (1 | g)"}, FormulaError, "only fixed terms"),
        ({"thresholds": "~ x + I(2 * x)"}, DataError, "depend on each other"),
        ({"thresholds": "~ I(y == 3 & x > 0)"}, DataError, "too few rows to keep its thresholds apart"),
        ({"dispersion": "~ 0 + kind"}, DataError, "add up to a constant"),
        ({"thresholds": "symmetric", "family": "poisson"}, OptionError, "for ordered categories"),
    ],
)
def test_refusals_name_the_cause(options, error, text):
    with pytest.raises(error, match=text):
        glmer(FORMULA, DATA, **{"family": "cumulative", **options})
