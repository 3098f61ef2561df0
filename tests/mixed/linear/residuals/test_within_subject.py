"""The criterion with correlated residuals, beside mmrm, nlme, the dense formulas and finite differences."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import rmixed
from rmixed.mixed.linear.residuals.within_subject import layout
from tests.mixed.linear.residuals.support import MEAN, TRIAL, WHOLE, R, dense_criterion, dense_effects, dense_residual

pytestmark = pytest.mark.filterwarnings("ignore::rmixed.SingularFitWarning")
ONCE = rmixed.Control(starts=1)


@pytest.mark.parametrize("term", R["structures"])
def test_each_structure_is_that_of_mmrm(term):
    fit, want = rmixed.mmrm(f"{MEAN} + {term}", WHOLE, control=ONCE), R["structures"][term]
    assert fit.converged and want["criterion"] - 1e-3 < fit.criterion < want["criterion"] + 1e-6
    assert_allclose(fit.tidy()[["estimate", "std_error", "df"]], want["table"], 2e-3, 2e-4)


def test_continuous_time_beside_a_site_is_that_of_nlme():
    fit = rmixed.lmer(f"{MEAN} + (1 | site)", WHOLE, residual="sp_exp(day | id)", control=ONCE)
    assert fit.criterion == pytest.approx(R["site"]["criterion"], abs=1e-5)


MODELS = [
    ("", "us(visit | id)", "visit", {}),
    ("", "us(visit | arm / id)", "visit", {"REML": False, "weights": "w"}),
    ("", "toeph(week | id)", "week", {}),
    ("", "adh(visit | id)", "visit", {"dispersion": "~ x"}),
    ("", "sp_gau(day | arm / id)", "day", {}),
    ("+ (1 | site)", "csh(visit | id)", "visit", {"weights": "w"}),
    ("+ (1 | id)", "ar1(week | id)", "week", {"dispersion": "~ arm", "REML": False}),
    ("+ (x | rater) + (1 | site)", "ar1h(week | id)", "week", {"dispersion": "~ x"}),
    ("+ (1 | rater)", "cs(visit | arm / id)", "visit", {}),
]


@pytest.fixture(params=MODELS, ids=lambda model: f"{model[1]} {model[0]}")
def model(request):
    terms, residual, time, options = request.param
    return rmixed.lmer(f"{MEAN} {terms}", TRIAL, residual=residual, control=ONCE, **options), time, options


def test_the_criterion_and_its_derivatives(model):
    fit, time, options = model
    variances = 1 / TRIAL[options["weights"]].to_numpy() if "weights" in options else np.ones(len(TRIAL))
    if "dispersion" in options:
        variances = (
            variances
            * np.exp(fit._fit.design.rows.predictors["dispersion"].X @ fit.dispersion()["estimate"])
            / fit.sigma**2
        )
    z, g = dense_effects(fit)
    v = dense_residual(fit, TRIAL, time) * np.sqrt(np.outer(variances, variances)) + z @ g @ z.T
    x, y = fit.model_matrix("fixed").to_numpy(), TRIAL["y"].to_numpy()
    assert fit.converged and fit.criterion == pytest.approx(dense_criterion(v, x, y, fit.reml), abs=1e-7)
    assert_allclose(fit.vcov(), np.linalg.inv(x.T @ np.linalg.solve(v, x)), 1e-7, 1e-10)

    optimum, rng = fit._fit.free_point(), np.random.default_rng(0)
    point = optimum.criterion.evaluate(optimum.space.retract(0.05 * rng.standard_normal(optimum.space.size)))
    for direction in rng.standard_normal((2, point.space.size)):
        ahead, behind = (point.criterion.evaluate(point.space.retract(h * direction)).value for h in (1e-4, -1e-4))
        assert point.gradient @ direction == pytest.approx((ahead - behind) / 2e-4, rel=1e-5, abs=1e-4)
        second = (ahead + behind - 2 * point.value) / 1e-8
        assert direction @ point.hessian_matrix() @ direction == pytest.approx(second, rel=1e-4)


@pytest.mark.parametrize(
    ("terms", "residual", "options"),
    [("", "ar1(week | id)", {}), ("+ (1 | rater)", "sp_exp(day | arm / id)", {"dispersion": "~ x", "weights": "w"})],
)
def test_a_series_in_overlapping_pairs_is_the_series_as_a_block(terms, residual, options, monkeypatch):
    def results():
        fit = rmixed.lmer(f"{MEAN} {terms}", TRIAL, residual=residual, control=ONCE, **options)
        return fit.criterion, fit.tidy(), fit.residuals("normalized"), fit.simulate(1, seed=0)

    blocks = results()
    monkeypatch.setattr(layout, "LONGEST_BLOCK", 1)
    for chained, whole in zip(results(), blocks, strict=True):
        assert_allclose(chained, whole, 1e-4, 1e-6)


def test_one_long_series_needs_no_block():
    count, rng = 100_000, np.random.default_rng(0)
    series = pd.DataFrame({"t": np.arange(count), "unit": 1, "y": lfilter([1], [1, -0.8], rng.standard_normal(count))})
    fit = rmixed.mmrm("y ~ 1 + ar1(t | unit)", series)
    assert_allclose(fit.residual_covariance(at=[0, 1]), np.array([[1, 0.8], [0.8, 1]]) / 0.36, 0.03)
    with pytest.raises(rmixed.OptionError, match="series of over"):
        fit.tidy("kenward-roger")


def test_the_units_and_the_order_of_the_rows_do_not_matter():
    fit = rmixed.mmrm(f"{MEAN} + sp_exp(day | id)", TRIAL, control=ONCE)
    changed = TRIAL.assign(y=TRIAL["y"] * 1e6 + 1e9, day=TRIAL["day"] * 86400 + 1.7e9).sort_values("x")
    other = rmixed.mmrm(f"{MEAN} + sp_exp(day | id)", changed, control=ONCE)
    assert_allclose(other.tidy()[["std_error", "df"]], fit.tidy()[["std_error", "df"]] * [1e6, 1], 1e-4)


def without(visits):
    """The trial in which no subject has both of two visits."""
    return TRIAL[TRIAL["visit"] != np.where(TRIAL["id"] < "s25", *visits)]


@pytest.mark.parametrize(
    ("formula", "data", "error", "message"),
    [
        ("y ~ x + us(visit | id)", pd.concat([TRIAL, TRIAL[:1].set_axis(["again"])]), "Data", "'again' both have id"),
        ("y ~ x + us(visit | id)", without(["v1", "v4"]), "Data", "both visits of the pair v1 and v4"),
        ("y ~ x + toep(visit | id)", without(["v0", "v4"]), "Data", "pair v0 and v4"),
        ("y ~ x + (1 | id) + us(visit | id)", TRIAL, "Data", r"\(1 \| id\) cannot be told from us"),
        ("y ~ x + (1 | id) + cs(visit | id)", TRIAL, "Data", r"\(1 \| id\) cannot be told from cs"),
        ("y ~ x + (0 + week | id) + us(visit | id)", TRIAL, "Data", "cannot be told from us"),
        ("y ~ x + ar1(day | id)", TRIAL, "Data", "sp_exp"),
        ("y ~ x + sp_exp(visit | id)", TRIAL, "Data", "needs numbers"),
        ("y ~ x + cs(visit | id)", TRIAL[TRIAL["week"] == 0], "Data", "no id has more than one row"),
        ("y ~ x + us(day | id)", TRIAL, "Data", "at most 60"),
        ("y ~ x + un(visit | id)", TRIAL, "Formula", "unknown residual structure 'un'"),
        ("y ~ x + us(visit + x | id)", TRIAL, "Formula", "one variable"),
        ("y ~ x", TRIAL, "Formula", "exactly one covariance term"),
    ],
)
def test_bad_input_names_its_cause(formula, data, error, message):
    with pytest.raises(getattr(rmixed, f"{error}Error"), match=message):
        rmixed.mmrm(formula, data)


def test_a_dispersion_by_visit_beside_us_is_refused_and_a_missing_pair_is_not_under_ar1h():
    with pytest.raises(rmixed.DataError, match="dispersion formula cannot be told"):
        rmixed.mmrm("y ~ x + us(visit | id)", TRIAL, dispersion="~ visit")
    assert rmixed.mmrm("y ~ x + ar1h(visit | id)", without(["v1", "v4"]), control=ONCE).converged


def test_text_visits_out_of_order_are_warned_of():
    data = TRIAL.assign(visit=TRIAL["visit"].replace({"v4": "v10"}))
    with pytest.warns(rmixed.DataWarning, match="'v1', 'v10', 'v2'"):
        rmixed.mmrm("y ~ x + ar1(visit | id)", data)


def test_a_likelihood_without_a_maximum_says_why():
    few = TRIAL[(TRIAL["visit"] != "v4") | TRIAL["id"].isin(TRIAL.groupby("id").size().nlargest(4).index)]
    with pytest.warns(rmixed.ConvergenceWarning, match="residual covariance is singular"):
        assert not rmixed.mmrm("y ~ visit + us(visit | id)", few, REML=False, control=ONCE).converged
