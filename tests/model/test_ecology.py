"""Random terms in the zeros and the dispersion beside glmmTMB, R² of such fits, and the ranking of models."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import rmixed

REFERENCE = json.loads((Path(__file__).parents[1] / "references" / "ecology.json").read_text())
DATA, COUNTS = pd.DataFrame(REFERENCE["data"]), "y ~ x + (1 | g)"
ONCE = {"control": rmixed.Control(starts=1)}
MODELS = {
    "zeros": (COUNTS, "poisson", "~ z + (1 | g)", None),
    "hurdle": (COUNTS, "truncated_negative_binomial", "~ z + offset(x / 4) + (1 | g)", None),
    "both": (COUNTS, "negative_binomial", "~ z + (1 | g)", "~ 1 + (1 | g)"),
    "scale": ("w ~ x + (1 | g)", "gaussian", None, "~ f + (1 | g)"),
    "dot": ("y ~ x + offset(z / 4) + (1 | g)", "poisson", "~ .", None),
}


@pytest.mark.parametrize("name", MODELS)
def test_random_terms_of_other_predictors_match_glmmtmb(name):
    (formula, family, zeros, dispersion), wanted = MODELS[name], REFERENCE["random"][name]
    fit = rmixed.glmer(formula, DATA, family, zero_inflation=zeros, dispersion=dispersion, **ONCE)
    # glmmTMB models the logarithm of a normal response's standard deviation, and rmixed that of its variance.
    unit = {"mean": 1, "zero_inflation": 1, "dispersion": 2 if family == "gaussian" else 1}
    assert_allclose(fit.loglik, wanted["loglik"], atol=1e-4, rtol=0)
    assert_allclose(fit.fixef(), wanted["cond"], atol=1e-3)
    assert_allclose(fit.tidy()["std_error"], wanted["errors"], rtol=2e-3)
    for part, key in (("zero_inflation", "zi"),) * bool(zeros) + (("dispersion", "disp"),) * bool(dispersion):
        assert_allclose(fit.fixef(component=part) / unit[part], wanted[key], atol=2e-3)
    deviations = {term.feeds[0]: sd for term, sd in zip(fit._fit.schema.terms, fit.theta, strict=True)}
    assert_allclose([deviations[part] / unit[part] for part in unit if part in deviations], wanted["sd"], atol=2e-3)


def test_a_dot_can_be_changed_and_survives_a_file(tmp_path):
    fit = rmixed.glmer(COUNTS, DATA, "poisson", zero_inflation="~ . - (1 | g) + z", **ONCE)
    fit.save(tmp_path / "fit.rmixed")
    for each in (fit, rmixed.load(tmp_path / "fit.rmixed"), fit.update(". ~ . - x")):
        assert each.zero_inflation().index.tolist() == ["(Intercept)", "x", "z"]
    assert_allclose(fit.drop1().loc["x", "df"], 1)


def shares(fit, residual):
    fixed, random = np.var(DATA.x * fit.fixef()["x"], ddof=1), fit.theta[0] ** 2
    total = fixed + random + residual
    return fixed / total, (fixed + random) / total, random / (random + residual)


def assert_shares(fit, residual):
    assert_allclose([*fit.r2(), fit.icc()["adjusted"]], shares(fit, residual), rtol=1e-4)


@pytest.mark.parametrize("family", ["poisson", "truncated_poisson"])
def test_r2_with_extra_zeros_comes_from_the_moments_of_the_whole_response(family):
    fit = rmixed.glmer(COUNTS, DATA, family, zero_inflation="~ 1", **ONCE)
    counts, zero = np.arange(100), special.expit(fit.fixef(component="zero_inflation").iloc[0])

    def moment(eta, power):
        chances = stats.poisson.pmf(counts, np.exp(eta))
        return (1 - zero) * chances @ counts**power / (1 - chances[0] * (family != "poisson"))

    eta = fit.update("y ~ 1 + (1 | g)").fixef().iloc[0]
    slope = (moment(eta + 1e-5, 1) - moment(eta - 1e-5, 1)) / 2e-5
    assert_shares(fit, np.log1p((moment(eta, 2) - moment(eta, 1) ** 2) / slope**2))


def test_r2_of_a_beta_binomial_adds_the_variance_of_the_chance():
    fit = rmixed.glmer("cbind(pmin(y, 12), 12 - pmin(y, 12)) ~ x + (1 | g)", DATA, "beta_binomial", **ONCE)
    mean = special.expit(fit.update(". ~ . - x").fixef().iloc[0])
    assert_shares(fit, np.pi**2 / 3 + 1 / (mean * (1 - mean) * (1 + fit.family_parameters["phi"])))


def test_models_are_ranked_by_their_likelihoods():
    fits = {terms: rmixed.lmer(f"w ~ {terms} + (1 | g)", DATA) for terms in ("1", "x + z", "x")}
    table, ml = rmixed.rank_models(fits), {name: fit.refit(reml=False) for name, fit in fits.items()}
    wanted = pd.Series({n: m.aic + 2 * m.npar * (m.npar + 1) / (m.nobs - m.npar - 1) for n, m in ml.items()})
    wanted = wanted.sort_values()
    assert table.index.tolist() == wanted.index.tolist()
    assert_allclose(table["aicc"], wanted)
    assert_allclose([ml[name].aicc for name in table.index], wanted)
    assert_allclose(table["weight"], special.softmax(-wanted / 2))
    assert_allclose(rmixed.rank_models(list(ml.values()), "bic")["bic"], sorted(fit.bic for fit in ml.values()))


def test_what_cannot_be_ranked_is_refused():
    fit, tiny = rmixed.lm("w ~ x", DATA), rmixed.lm("w ~ x", DATA[:4])
    assert tiny.aicc == np.inf
    cases = [(fit, "a list"), ([], "a list"), ([fit, 1], "a list"), ([fit, tiny], "different rows"), ([tiny], "aic")]
    for fits, message in cases:
        with pytest.raises(rmixed.RmixedError, match=message):
            rmixed.rank_models(fits)
