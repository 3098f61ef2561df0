"""Fits beside glmmTMB's and metafor's, parameters that are held, and bad input."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rmixed
from tests.mixed.generalized.test_censoring import DATA, R
from tests.model.calls import reloaded

ONCE = rmixed.Control(starts=1)


def assert_agrees(fit, want, dispersion):
    assert fit.criterion == pytest.approx(want["criterion"], abs=1e-3)
    assert_allclose(fit.fixef(), want["beta"], atol=1e-3)
    assert_allclose(np.sqrt(np.diag(fit.vcov())), want["errors"], rtol=0.01)
    assert dispersion == pytest.approx(want["dispersion"], rel=2e-3)


@pytest.mark.parametrize("want", R["mixed"], ids=lambda want: want["family"])
def test_glmmtmb(want):
    fit = rmixed.glmer(
        want["formula"], DATA[: want["rows"]], want["family"], zero_inflation=want["zeros"], control=ONCE
    )
    assert_agrees(fit, want, next(iter(fit.family_parameters.values())))


def test_a_power_that_is_held():
    fit = rmixed.glmer(R["power"]["formula"], DATA, "tweedie", family_parameters={"power": 1.4}, control=ONCE)
    assert_agrees(fit, R["power"], fit.family_parameters["phi"])
    assert reloaded(fit).family_parameters == fit.family_parameters and "held at 1.4" in str(fit.summary())
    assert fit.update(family_parameters=None).npar == fit.npar + 1


@pytest.mark.parametrize(
    ("response", "family", "held", "same"),
    [
        ("tight", "compois", {"phi": 1}, {"family": "poisson"}),
        ("tight", "genpois", {"phi": 1}, {"family": "poisson"}),
        ("Surv(time, status)", "weibull", {"scale": 1}, {"family": "gamma", "family_parameters": {"shape": 1}}),
    ],
)
def test_special_cases(response, family, held, same):
    fit = reloaded(rmixed.glm(f"{response} ~ x", DATA, family, family_parameters=held))
    other = rmixed.glm(f"{response} ~ x", DATA, link="log", **same)
    assert_allclose([fit.aic, *fit.vcov().stack()], [other.aic, *other.vcov().stack()], rtol=1e-3)


def test_a_meta_analysis_whose_heterogeneity_has_predictors():
    fit, want = rmixed.glm("yi ~ x", DATA, known_variance="vi", dispersion="~ z"), R["meta"]
    assert fit.criterion == pytest.approx(want["criterion"], abs=1e-5)
    assert_allclose([*fit.fixef(), *fit.fixef(component="dispersion")], want["beta"] + want["alpha"], atol=2e-3)
    assert_allclose(np.sqrt(np.diag(fit.vcov(component="dispersion"))), want["alpha_errors"], rtol=0.02)


def test_known_variances_give_the_meta_analysis_of_lmer():
    fit = rmixed.glmer("log(time) ~ x + (1 | g)", DATA, "gaussian", known_variance="vi")
    data = DATA.assign(row=DATA.index)
    other = rmixed.lmer("log(time) ~ x + (1 | g) + (1 | row)", data, weights="1 / vi", sigma=1, REML=False)
    assert (fit.criterion, fit.npar) == (pytest.approx(other.criterion), other.npar)


@pytest.mark.parametrize(
    ("response", "family", "options", "cause"),
    [
        ("heavy", "compois", {}, "never negative"),
        ("time", "genpois", {}, "whole number"),
        ("loose", "truncated_nbinom1", {}, "never zero"),
        ("time", "ordered_beta", {}, "from 0 to 1"),
        ("status", "ordered_beta", {}, "binomial"),
        ("slider", "ordered_beta", {"zero_inflation": "~ 1"}, "already has a model of the zeros"),
        ("amount", "weibull", {}, "is positive"),
        ("amount", "tweedie", {"family_parameters": {"power": 2}}, "above 1.01 and below 2"),
        ("heavy", "student_t", {"family_parameters": {"df": 0}}, "above 0"),
        ("heavy", "student_t", {"family_parameters": {"nu": 4}}, "'df'"),
        ("heavy", "student_t", {"family_parameters": 4}, "must map names"),
        ("tight", "poisson", {"family_parameters": {"phi": 1}}, "no parameter to hold"),
        ("tight", "compois", {"family_parameters": {"phi": 1}, "dispersion": "~ x"}, "both held"),
        ("time", "gamma", {"known_variance": "vi"}, "is for family='gaussian'"),
        ("yi", "gaussian", {"known_variance": "vi", "weights": "z"}, "Leave weights= out"),
        ("yi", "gaussian", {"known_variance": "x"}, "logarithm of zero"),
    ],
)
def test_bad_input(response, family, options, cause):
    with pytest.raises(rmixed.RmixedError, match=cause):
        rmixed.glmer(f"{response} ~ x + (1 | g)", DATA, family, **options)


def test_one_label_on_terms_whose_levels_differ():
    with pytest.raises(rmixed.RmixedError, match=r"'g', 'kind' have no level in common.*their label"):
        rmixed.glmer("heavy ~ x + (1 | p | g)", DATA, "gaussian", dispersion="~ 1 + (1 | p | kind)")
