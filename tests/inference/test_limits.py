"""Intervals and errors where a family's parameter is at a limit, or its likelihood is flat on the way there."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rmixed
from tests.model.kinds import KINDS

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::rmixed.RmixedWarning")
FOLDER = Path(__file__).parents[1] / "references"
REFERENCES = json.loads((FOLDER / "limits.json").read_text())
FORMULA, CENTRE = "y ~ x + (1 | g)", {"x": [0.0]}


@pytest.fixture(scope="module")
def logarithmic():
    counts = np.random.default_rng(3).logseries(0.9, 200)
    fit = rmixed.glm("y ~ 1", {"y": counts}, "truncated_negative_binomial")
    assert fit.is_singular
    return fit, counts


def test_the_mean_of_a_logarithmic_series_has_the_error_of_that_series(logarithmic):
    """The series is an exponential family, so its mean is estimated by the average."""
    fit, counts = logarithmic
    odds = math.exp(fit.fixef().iloc[0]) / fit.family_parameters["theta"]
    series = stats.logser(odds / (1 + odds))
    mean, new = (fit.predict(CENTRE, interval=kind).iloc[0] for kind in ("confidence", "prediction"))
    assert_allclose([mean.prediction, mean.std_error], [counts.mean(), series.std() / len(counts) ** 0.5], rtol=1e-3)
    assert new.lower == 1 and abs(new.upper - series.ppf(0.975)) <= 2


@pytest.mark.parametrize("method", ["wald", "profile"])
def test_what_has_run_off_has_an_open_interval(logarithmic, method):
    limits = logarithmic[0].confint(method=method)
    assert limits.lower.to_dict() == {"theta": 0.0, "(Intercept)": -math.inf}
    assert (limits.upper == math.inf).all() if method == "wald" else (limits.upper.abs() < 3).all()


def test_a_parameter_at_its_limit_has_no_error_of_its_own(logarithmic):
    fit, _ = logarithmic
    assert not np.isfinite(fit.varcorr_se().std_error["theta"])
    row = fit.predict(CENTRE, type="disp", interval="confidence").iloc[0]
    assert (row.std_error, row.lower, row.upper) == (math.inf, 0.0, math.inf)


@pytest.mark.parametrize("kind", ["limit_of_theta", "limit_of_the_zeros"])
def test_other_profiles_are_those_of_the_simpler_model(kind):
    data = KINDS[kind].data(groups=10, seed=1)
    assert_allclose(KINDS[kind].fit(data).confint("x"), KINDS[kind].twin(data).confint("x"), atol=1e-3)


def test_a_level_of_only_zeros_predicts_zeros_and_leaves_its_mean_open():
    data = KINDS["poisson"].data(groups=10, seed=1)
    fit = rmixed.glmer("y ~ f + (1 | g)", data.assign(y=data.y * (data.f != "b")), "poisson")
    mean, new = (
        fit.predict({"f": ["b"]}, re_form="~0", interval=kind).iloc[0] for kind in ("confidence", "prediction")
    )
    assert (mean.lower, mean.upper, new.lower, new.upper) == (0, math.inf, 0, 0)


def test_profiles_go_on_past_a_higher_likelihood_that_has_no_maximum():
    fit = rmixed.glmer(FORMULA, pd.read_csv(FOLDER / "weak_zero_inflation.csv"), "poisson", zero_inflation="~ x")
    with pytest.warns(rmixed.ConvergenceWarning, match="deviance that is lower"):
        limits = fit.confint(["x", "zi_(Intercept)"])
    assert_allclose(limits.loc["x"], REFERENCES["weak_x"], atol=2e-3)
    assert limits.lower["zi_(Intercept)"] == -math.inf


def test_a_profile_that_levels_off_ends_there():
    data = pd.read_csv(FOLDER / "slow_theta_profile.csv")
    fit = rmixed.glmer(FORMULA, data, "truncated_negative_binomial", zero_inflation="~ 1")
    limits = fit.confint(["theta", "(Intercept)"])
    assert limits.lower.tolist() == [0.0, -math.inf]
    assert limits.upper["theta"] == pytest.approx(REFERENCES["slow_theta_upper"], rel=2e-3)


def test_coefficients_are_profiled_on_the_plateau_where_the_fit_is():
    """The one extra zero is in the row with the largest x, so the fit is the Poisson one to all other rows."""
    data = KINDS["limit_of_the_zeros"].data(groups=8, seed=1)
    last = data.x == data.x.max()
    fit = rmixed.glmer(FORMULA, data.assign(y=data.y * ~last), "poisson", zero_inflation="~ x")
    assert fit.is_singular
    assert_allclose(fit.confint("beta_"), rmixed.glmer(FORMULA, data[~last], "poisson").confint("beta_"), atol=1e-3)


def test_a_marginal_mean_that_has_run_off_has_an_open_interval(logarithmic):
    fit, _ = logarithmic
    assert fit.emmeans([], type="response")[["lower", "upper"]].to_numpy().tolist() == [[0.0, math.inf]]
    whole = fit.emmeans([], component="response").iloc[0]
    assert_allclose([whole.estimate, whole.std_error], fit.predict(CENTRE, interval="confidence").iloc[0, :2], 1e-2)


def test_tidy_names_the_coefficients_that_have_run_off(logarithmic):
    for table in (logarithmic[0].tidy(conf_int=True), logarithmic[0].tidy(exponentiate=True)):
        assert "No finite estimate: '(Intercept)'." in repr(table)
    fit = KINDS["limit_of_the_zeros"].fit(KINDS["limit_of_the_zeros"].data(groups=10, seed=1))
    assert "No finite estimate: '(Intercept)'." in repr(fit.zero_inflation())
    assert "No finite" not in repr(fit.tidy())
    rows = {"y": [0, 0, 0, 2, 3, 1], "f": list("bbbaaa")}
    assert "No finite estimate: 'fb'." in repr(rmixed.glm("y ~ f", rows, "poisson").tidy())
