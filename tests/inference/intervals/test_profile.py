"""Profile and Wald intervals, against lme4, glmmTMB and dense likelihoods."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rmixed
from rmixed.inference.intervals.constrained import Held
from rmixed.inference.intervals.measures import measure_of
from rmixed.inference.intervals.tracing import Node, crossing, trace
from tests.inference.interval_cases import R, dense_deviance, dense_profile, model, quietly, slopes, table

RISE = stats.chi2.ppf(0.95, 1)


def assert_limits(got, want, share):
    want = np.asarray(want, float)
    assert (np.abs(np.asarray(got) - want) <= share * np.diff(want)).all(), (got, want)


@pytest.mark.parametrize("name", R["profiles"])
def test_profile_intervals_are_lme4s(name):
    got, want = model(name).confint(), R["profiles"][name]
    assert list(got.index) == list(want)
    assert_limits(got, list(want.values()), 1e-3)


def test_dispersion_coefficients_have_glmmtmbs_profiles():
    got = model("unequal").confint(["(Intercept)", "age", "disp_(Intercept)", "disp_SexFemale"])
    assert_limits(got, R["unequal_profile"], 1e-4)


def test_wald_intervals_of_standard_deviations_are_glmmtmbs():
    assert_limits(model("structured").confint("theta_", method="Wald")[:3], R["structured_wald"], 1e-3)


def test_wald_intervals_follow_the_dense_information():
    data = slopes(1, (2.0, 1.5, 0.0))
    fit = quietly("y ~ x + (x | g)", data, REML=False)
    sd0, sd1, cor, sigma = fit.varcorr().to_frame()["sdcor"]
    centre, steps = np.array([np.log(sd0), np.arctanh(cor), np.log(sd1), np.log(sigma)]), 1e-3 * np.eye(4)

    def natural(t):
        return np.array([np.exp(t[0]), np.tanh(t[1]), np.exp(t[2]), np.exp(t[3])])

    def mixed(a, b):
        return sum(i * j * dense_deviance(data, *natural(centre + i * a + j * b)) for i in (1, -1) for j in (1, -1))

    hessian = np.array([[mixed(a, b) for a in steps] for b in steps]) / 4e-6
    reach = stats.norm.ppf(0.95) * np.sqrt(np.diag(2 * np.linalg.inv(hessian)))
    got = fit.confint(level=0.9, method="wald")
    assert_limits(got[:4], np.column_stack([natural(centre - reach), natural(centre + reach)]), 1e-3)
    assert got.loc["x", "upper"] == pytest.approx(fit.fixef()["x"] + 1.644854 * fit.vcov().loc["x", "x"] ** 0.5)


def test_wald_intervals_are_missing_on_the_boundary():
    assert model("dyestuff2").confint(method="wald").isna().all(axis=1).tolist() == [True, False, False]


@pytest.mark.parametrize(("seed", "spreads"), [(0, (1, 0.7, 0)), (2, (2, 0, 0)), (3, (0, 0, 0))])
def test_limits_are_where_the_dense_deviance_has_risen(seed, spreads):
    data = slopes(seed, spreads, groups=6, rows=30)
    fit = quietly("y ~ x + (x | g)", data, REML=False)
    starts = [(1.0, cor, 0.7, 1.0) for cor in (-0.8, 0.8)]
    for position, limits in enumerate(fit.confint("theta_").to_numpy()):
        for limit in limits:
            rise = dense_profile(data, position, limit, starts) - fit.criterion
            assert rise < RISE if limit in (-1, 0, 1) else rise == pytest.approx(RISE, abs=2e-3)


def test_compound_symmetry_of_two_columns_is_unstructured():
    data = table("sleepstudy")
    got = rmixed.lmer("Reaction ~ Days + cs(Days | Subject)", data).confint("theta_")
    assert got.index[2] == "cor|Subject"
    assert_limits(got.iloc[[0, 2, 1, 3]], list(R["profiles"]["sleepstudy"].values())[:4], 1e-3)


def test_a_common_variance_is_that_of_a_nested_intercept():
    data = table("Machines")
    common = rmixed.lmer("score ~ Machine + diag(0 + Machine | Worker, hom = TRUE)", data).confint("sd|Worker")
    assert_limits(common, rmixed.lmer("score ~ Machine + (1 | Worker:Machine)", data).confint("theta_")[:1], 1e-4)


def test_intervals_follow_the_units():
    data = table("sleepstudy")
    moved = data.assign(Reaction=1e6 + data["Reaction"] * 1e-3, Days=data["Days"] * 1e5)
    got = rmixed.lmer("Reaction ~ Days + (Days | Subject)", moved).confint()
    got.loc["(Intercept)"] -= 1e6
    units = np.array([1e-3, 1, 1e-8, 1e-3, 1e-3, 1e-8])[:, None]
    assert_limits(got / units, list(R["profiles"]["sleepstudy"].values()), 1e-3)


def test_dropped_columns_and_a_coefficient_named_sigma():
    data = table("sleepstudy").eval("sigma = Days").eval("twice = 2 * Days")
    with pytest.warns(rmixed.RankDeficiencyWarning):
        got = rmixed.lmer("Reaction ~ sigma + twice + (Days || Subject)", data).confint()
    assert list(got.index[2:]) == ["sigma|Residual", "(Intercept)", "sigma"]
    assert_limits(got, list(R["profiles"]["uncorrelated"].values()), 1e-3)


def test_a_separated_coefficient_has_one_finite_limit():
    data = table("cbpp")
    data.loc[data["period"] == "4", "incidence"] = 0
    with pytest.warns(rmixed.DataWarning):
        fit = quietly("cbind(incidence, size - incidence) ~ period + (1 | herd)", data, family="binomial")
    lower, upper = fit.confint("period4").iloc[0]
    data = data.assign(second=data["period"] == "2", third=data["period"] == "3", held=upper * (data["period"] == "4"))
    held = quietly(
        "cbind(incidence, size - incidence) ~ second + third + (1 | herd)", data, family="binomial", offset="held"
    )
    assert lower == -np.inf
    assert held.criterion - fit.criterion == pytest.approx(RISE, abs=1e-2)


def test_curves_rise_through_the_estimate_and_stop_at_a_boundary():
    result = model("pastes").profile()
    for name, curve in result.curves.items():
        assert (curve.diff()[1:] > 0).all(axis=None)
        assert curve.loc[curve["zeta"] == 0, "value"].item() == pytest.approx(result.estimates[name])
        assert curve["zeta"].iloc[-1] > 2.57
    assert result.curves["sd_(Intercept)|batch"]["value"].iloc[0] == 0
    assert_limits(result.confint(), list(R["profiles"]["pastes"].values()), 1e-3)
    assert len(result.to_frame()) == sum(map(len, result.curves.values()))
    with pytest.raises(rmixed.OptionError, match=r"only to level 0\.99"):
        result.confint(0.999)


@pytest.mark.parametrize("name", ["sleepstudy", "structured", "unequal", "cbpp"])
def test_the_held_criterion_has_the_derivatives_of_its_value(name):
    fit = model(name)._fit
    point, rng = fit.free_point(), np.random.default_rng(0)
    for parameter in fit.parameters[: -len(fit.names)]:
        measure = measure_of(fit, point, parameter)
        size = abs(measure.at(point)[0]) + 0.1
        penalty = {"target": 1.5 * size, "tilt": 1 / size, "stiffness": 5 / size**2}
        held = Held(covariances=point.covariances, free=point.criterion, measure=measure, rest=(), **penalty)
        step = 1e-3 * rng.normal(size=point.space.size)
        behind, ahead = (held.evaluate(point.space.retract(sign * step)) for sign in (-1, 1))
        here = held.evaluate(point.space)
        assert here.gradient @ step == pytest.approx((ahead.value - behind.value) / 2, rel=1e-2)
        assert step @ here.hessian_matrix() @ step == pytest.approx(
            ahead.value + behind.value - 2 * here.value, rel=1e-2
        )


def test_tracing_tells_a_plateau_from_a_failure():
    def walk(zeta):
        return trace(lambda at, *_: zeta(at) and Node(at, zeta(at)), Node(0.0, 0.0), 1.0, np.inf, 2.0, 1.0)

    assert crossing(walk(np.log1p).nodes, 2.0) == pytest.approx(np.expm1(2), rel=1e-5)
    assert walk(np.tanh).open
    assert not walk(lambda at: at if at < 1.5 else None).open


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "profil"}, "Did you mean 'profile'"),
        ({"level": 95}, "between 0 and 1"),
        ({"parameters": ["days"]}, "Did you mean 'Days'"),
        ({"method": "boot", "type": "bca"}, "'percentile', 'basic', 'normal'"),
        ({"method": "boot", "n": 0}, "positive whole number"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(rmixed.OptionError, match=message):
        model("sleepstudy").confint(**options)


def test_a_penalised_fit_has_no_profile_but_has_wald_intervals():
    fit = model("dyestuff2").refit(prior="wishart")
    with pytest.raises(rmixed.OptionError, match="prior"):
        fit.confint()
    assert pd.notna(fit.confint(method="wald")).all(axis=None)
