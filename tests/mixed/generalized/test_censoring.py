"""Surv() beside survreg, its spellings and errors, its curves, and how new responses are censored."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import rmixed
from rmixed.cli import main
from rmixed.formula.variables.bounds import censored_like, observable_range

R = json.loads((Path(__file__).parents[2] / "references" / "responses.json").read_text())
DATA = pd.DataFrame(R["data"])


@cache
def frailty():
    return rmixed.glmer("Surv(time, status) ~ x + (1 | g)", DATA, "weibull", control=rmixed.Control(starts=1))


@pytest.mark.parametrize("want", R["censored"], ids=lambda want: want["family"])
def test_survreg(want):
    held = {"df": 4} if want["family"] == "student_t" else None
    fit = rmixed.glm(want["formula"], DATA, want["family"], family_parameters=held)
    assert fit.criterion == pytest.approx(want["criterion"], abs=1e-5)
    assert_allclose([*fit.fixef(), fit.sigma], [*want["beta"], want["scale"]], atol=1e-4)
    assert_allclose(np.sqrt(np.diag(fit.vcov())), want["errors"], rtol=1e-3)
    found = fit.predict_quantile([0.1, 0.5], DATA[:3], interval="confidence")
    found = np.log(found) if fit.link == "log" else found
    assert_allclose(found["prediction"], want["quantiles"], atol=3e-4)
    assert_allclose((found["upper"] - found["lower"]) / 2 / stats.norm.ppf(0.975), want["quantile_errors"], rtol=2e-3)


@pytest.mark.parametrize(
    "left",
    [
        "Surv(time, status + 1)",
        "survival::Surv(time, event = status == 1, type = 'r')",
        "Surv(time, time, status, type = 'interval')",
        "Surv(time, ifelse(status == 1, time, NA), type = 'interval2')",
        "Surv(time, ifelse(status == 1, time, Inf), type = 'interval2')",
    ],
)
def test_spellings(left):
    assert rmixed.glm(f"{left} ~ x", DATA, "weibull").criterion == pytest.approx(R["censored"][0]["criterion"])


def test_a_missing_status_leaves_its_row_out():
    assert rmixed.glm("Surv(time, status) ~ x", DATA.assign(status=DATA.status[2:]), "weibull").nobs == len(DATA) - 2


@pytest.mark.parametrize(
    ("left", "family", "cause"),
    [
        ("Surv(time, tight)", "weibull", "not event codes"),
        ("Surv(time, kind)", "weibull", "not an event code"),
        ("Surv(time, time, tight, type = 'interval')", "weibull", "not an event code"),
        ("Surv(time, 0 * status)", "weibull", "every row .* censored on the right"),
        ("Surv(0 * time, 0 * status, type = 'left')", "gaussian", "every row .* censored on the left"),
        ("Surv(upper, lower, type = 'interval2')", "weibull", "lower limit is above"),
        ("Surv(z, time, status)", "weibull", "delayed entry"),
        ("Surv(time, status, type = 'both')", "weibull", "type must be one of"),
        ("Surv(load, detected)", "lognormal", "is positive"),
        ("Surv(tight, status)", "poisson", "continuous family"),
        ("Surv(time, status)", "binomial", "continuous family"),
        ("log(Surv(time, status))", "gaussian", "inside it"),
    ],
)
def test_bad_responses(left, family, cause):
    with pytest.raises(rmixed.RmixedError, match=cause):
        rmixed.glmer(f"{left} ~ x + (1 | g)", DATA, family)


def test_what_cannot_allow_for_censoring_says_so():
    with pytest.raises(rmixed.DataError, match=r"censored.*glmer"):
        rmixed.lmer("Surv(time, status) ~ x + (1 | g)", DATA)
    with pytest.raises(rmixed.OptionError, match="zero_inflation"):
        frailty().update(zero_inflation="~ 1")
    with pytest.raises(rmixed.RmixedError, match="response"):
        rmixed.anova(frailty(), frailty().update("time ~ . + z"))


def test_a_level_without_events_is_separated():
    with pytest.warns(rmixed.DataWarning, match="Separation.*kindb"):
        rmixed.glm("Surv(time, status * (kind == 'a')) ~ kind", DATA, "weibull")


def test_curves_of_a_group_and_of_the_population():
    fit, new = frailty(), DATA[:1]
    centre, sd = fit.predict(new, type="link", re_form="~0").item(), fit.varcorr_se().iloc[0, 0]

    def survival(effect):
        return np.exp(-np.exp((np.log(6) - centre - effect) / fit.sigma))

    assert fit.predict_survival(6, new).iloc[0, 0] == pytest.approx(survival(fit.ranef()["g"].iloc[0, 0]))
    average = integrate.quad(lambda b: survival(b) * stats.norm.pdf(b, 0, sd), -5, 5)[0]
    for rows in (new[["x"]], None):
        assert fit.predict_survival(6, rows, average=True).iloc[0, 0] == pytest.approx(average)
    assert fit.predict_quantile(1 - average, new, average=True).iloc[0, 0] == pytest.approx(6)
    ends = fit.predict_survival([0, 6, np.inf], new, interval="confidence").to_numpy().reshape(3, 3)
    assert ends[1, 1] < ends[0, 1] < ends[2, 1] and (ends[:, [0, 2]] == [1, 0]).all()


def test_a_refit_keeps_the_censoring():
    fit = frailty()
    assert fit.refit(DATA.time).criterion == pytest.approx(fit.criterion)
    new = fit.refit(fit.simulate(1, seed=0))
    assert new.update(". ~ . + z").update(". ~ . - z").criterion == pytest.approx(new.criterion)


def test_a_common_limit_censors_every_new_value_beyond_it():
    bounds = np.array([[-np.inf, 1], [2, 2], [3, 3], [5, np.inf]])
    assert_array_equal(censored_like(bounds, np.array([4.0, 0, 9, 2])), [[4, 4], [-np.inf, 1], [5, np.inf], [2, 2]])


def test_the_limits_given_to_observed_rows_have_the_distribution_of_the_true_ones():
    times, limits = np.random.default_rng(0).exponential([[2.0], [1.0]], (2, 20_000))
    seen = np.minimum(times, limits)
    found = observable_range(np.column_stack([seen, np.where(times < limits, seen, np.inf)]))[1]
    assert_allclose(np.quantile(found, [0.2, 0.5, 0.9]), np.quantile(limits, [0.2, 0.5, 0.9]), rtol=0.03)


@pytest.mark.parametrize(("family", "link"), [("weibull", "log"), ("gamma", "log")])
def test_a_frailty_model_against_its_integral(family, link):
    data, once = DATA[:60], rmixed.Control(starts=1)
    fit = rmixed.glmer("Surv(time, status) ~ x + (1 | g)", data, family, link=link, nAGQ=7, control=once)
    grid, sd = np.linspace(-7, 7, 281)[:, None], fit.theta[0]
    mean = np.exp(fit.predict(type="link", re_form="~0").to_numpy() + sd * grid)
    law = stats.weibull_min(1 / fit.sigma, scale=mean)
    law = stats.gamma(fit.sigma**-2, scale=mean * fit.sigma**2) if family == "gamma" else law
    by_group = np.where(data.status, law.pdf(data.time), law.sf(data.time)).reshape(281, 6, 10).prod(axis=2)
    assert fit.criterion == pytest.approx(-2 * np.log(0.05 * stats.norm.pdf(grid.T) @ by_group).sum(), abs=1e-3)


def test_the_command_fits_a_censored_gaussian_model(tmp_path, capsys):
    DATA.to_csv(path := tmp_path / "loads.csv", index=False)
    main(["fit", str(path), 'Surv(load, detected, type = "left") ~ x + (1 | g)', "--family", "gaussian"])
    assert f"{(~DATA.detected).sum()} are censored on the left" in capsys.readouterr().out
