import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rmixed
from rmixed.inference.diagnosis.verdict import verdict_line
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.priors.criterion import penalised
from rmixed.mixed.priors.densities import plain_prior
from rmixed.priors import Gamma, InverseGamma, InverseWishart, Wishart

SLOPES = "Reaction ~ Days + (Days | Subject)"
PRIORS = {
    **dict.fromkeys(["default", "default_ml", "singular", "crossed", "nested"], "wishart"),
    "one_term": {"sample": Gamma(3, 0.5)},
    "scale": Wishart(5, [[2, 0.1], [0.1, 0.05]]),
    "absolute": Wishart(5, np.diag([400, 40]), common_scale=False),
    "inverse": InverseWishart(3, [[2, 0.1], [0.1, 0.5]]),
    "inverse_absolute": InverseWishart(3, 100, common_scale=False),
    "gamma": Gamma(2, 0.5),
    "gamma_variance": Gamma(2, 0.5, posterior_scale="var"),
    "gamma_absolute": Gamma(2, 0.5, common_scale=False),
    "inverse_gamma": InverseGamma(2, 0.5),
    "inverse_gamma_sd": InverseGamma(2, 0.5, posterior_scale="sd"),
}


@pytest.mark.parametrize("name", PRIORS)
def test_priors_match_blme(reference, name):
    case = reference["priors"][name]
    fit = rmixed.lmer(case["formula"], rmixed.datasets.load(case["data"]), REML=case["reml"], prior=PRIORS[name])
    assert fit.converged and not fit.is_singular
    assert_allclose(fit.theta, case["theta"], rtol=1e-4, atol=1e-4)
    assert_allclose([fit.sigma, *fit.fixef()], [case["sigma"], *case["fixef"]], rtol=1e-5)
    assert_allclose(np.sqrt(np.diag(fit.vcov())), case["se"], rtol=1e-4)
    assert fit.criterion == pytest.approx(case["criterion"], abs=1e-3)
    assert fit.criterion + fit.convergence.penalty == pytest.approx(case["criterion"] + case["penalty"], abs=1e-6)


@pytest.mark.parametrize(
    ("random", "prior"),
    [
        *(("(Days | Subject)", PRIORS[name]) for name in ("scale", "absolute", "inverse", "inverse_absolute")),
        ("(Days || Subject)", {"Subject": Gamma(2, 0.5, False), "Subject.1": InverseGamma(2, 0.5, False, "sd")}),
        ("(Days | Subject)", Wishart()),
        ("cs(Days + I(Days^2) | Subject)", InverseWishart(4, 0.1)),
    ],
)
def test_derivatives_are_those_of_the_value(sleepstudy, random, prior):
    fit = rmixed.lmer(f"Reaction ~ Days + {random}", sleepstudy, prior=prior)._fit
    criterion, rng = penalised(fit.criterion(), fit.options.prior), np.random.default_rng(0)
    point = criterion.start([1.3 * factor + 0.1 * np.eye(len(factor)) for factor in fit.whitened])
    for slope, expected, observed in zip(point.slopes, *point.expected_and_observed, strict=True):
        assert_allclose(expected - observed, slope, atol=1e-9)
    for step in 1e-4 * rng.standard_normal((3, point.space.size)):
        ahead, behind = (criterion.evaluate(point.space.retract(v)).value for v in (step, -step))
        assert (ahead - behind) / 2 == pytest.approx(point.gradient @ step, rel=1e-4)
        assert ahead + behind - 2 * point.value == pytest.approx(step @ point.hessian_matrix() @ step, rel=1e-3)


def test_the_default_prior_ignores_units_starts_and_methods(sleepstudy):
    fit = rmixed.lmer(SLOPES, sleepstudy, prior="wishart")
    seconds = rmixed.lmer(SLOPES, sleepstudy.assign(Days=86400.0 * sleepstudy.Days + 1e9), prior="wishart")
    assert_allclose(seconds.fitted(), fit.fitted(), rtol=1e-6)
    for options in ({"start": [0, 0, 0]}, {"optimizer": "cg"}, {"optimizer": "lbfgs", "metric": "affine"}):
        assert_allclose(fit.refit(**options).theta, fit.theta, atol=1e-4)
    assert "penalised" in verdict_line(fit._fit) and "penalised" not in verdict_line(fit.refit(prior=None)._fit)


@pytest.mark.parametrize("prior", [None, *PRIORS.values()])
def test_priors_survive_json(prior):
    options = FitOptions(prior=prior)
    assert FitOptions(prior=json.loads(json.dumps(plain_prior(options.prior), allow_nan=False))) == options


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (lambda: "wishard", "Did you mean 'wishart'"),
        (lambda: 3, "prior must be"),
        (lambda: {"subject": "wishart"}, "Did you mean 'Subject'"),
        (lambda: Gamma(), "one column"),
        (lambda: Gamma(shape=1), "above 1"),
        (lambda: Wishart(df=2.5), "df below 3"),
        (lambda: Wishart(df="4"), "finite number"),
        (lambda: Wishart(scale=np.eye(3)), "3 rows"),
        (lambda: Wishart(scale=[[1, 2], [2, 1]]), "positive definite"),
        (lambda: Wishart(scale=[[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: InverseWishart(0.5, 1), "above 1"),
    ],
)
def test_bad_priors_are_refused(sleepstudy, prior, message):
    with pytest.raises(rmixed.OptionError, match=message):
        rmixed.lmer(SLOPES, sleepstudy, prior=prior())


def test_an_improper_posterior_is_refused(sleepstudy):
    two = sleepstudy.iloc[:20]
    with pytest.raises(rmixed.DataError, match="too few for an improper prior"):
        rmixed.lmer("Reaction ~ Days + (1 | Subject)", two, prior="wishart")
    assert rmixed.lmer("Reaction ~ Days + (1 | Subject)", two, prior=Wishart(scale=10)).converged
