"""rmixed.lm beside R's lm and gls, and a known sigma beside the dense formulas."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import rmixed

R = json.loads((Path(__file__).parents[2] / "references" / "lm.json").read_text())
DATA = rmixed.datasets.load("sleepstudy").assign(w=lambda d: 1 + d["Days"] % 3, late=lambda d: d["Days"] > 4)


@pytest.fixture(scope="module")
def plain():
    return rmixed.lm("Reaction ~ Days + late", DATA, weights="w")


def test_a_regression_is_that_of_r(plain):
    assert_allclose(plain.tidy()[["estimate", "std_error", "statistic", "p_value"]], R["coefficients"], 1e-8, 1e-12)
    assert_allclose(plain.tidy()["df"], 177)
    found = plain.sigma, plain.loglik, plain.aic, plain.criterion
    assert_allclose(found, [R["sigma"], R["loglik"], R["aic"], R["reml"]], 1e-10)
    assert_allclose(plain.anova(1)["F"], R["f"], 1e-9)
    new = pd.DataFrame({"Days": [2, 11], "late": [False, True], "w": 1})
    assert_allclose(
        plain.predict(new, interval="prediction")[["lower", "upper"]], np.array(R["prediction"])[:, 1:], 1e-6
    )


def test_a_regression_is_the_null_model_of_a_mixed_one(plain):
    mixed = rmixed.lmer("Reaction ~ Days + late + (1 | Subject)", DATA, weights="w")
    assert rmixed.anova(mixed, plain)["chisq"].iloc[1] == pytest.approx(R["chisq"], abs=1e-5)
    assert plain.update(". ~ . + (1 | Subject)").criterion == pytest.approx(mixed.criterion)


def test_unequal_variances_are_those_of_gls():
    fit = rmixed.lm("Reaction ~ Days", DATA, dispersion="~ late")
    assert fit.criterion == pytest.approx(R["gls"]["criterion"], abs=1e-6)
    assert_allclose(fit.tidy()["std_error"], R["gls"]["errors"], 1e-5)


def test_each_function_names_the_other():
    with pytest.raises(rmixed.FormulaError, match=r"rmixed\.lm or rmixed\.glm"):
        rmixed.lmer("Reaction ~ Days", DATA)
    with pytest.raises(rmixed.FormulaError, match=r"Use rmixed\.lmer"):
        rmixed.lm("Reaction ~ Days + (1 | Subject)", DATA)


def test_a_known_sigma_minimises_the_dense_criterion():
    x, z = np.column_stack([np.ones(180), DATA["Days"]]), pd.get_dummies(DATA["Subject"]).to_numpy(float)

    def reml(deviation):
        v = deviation**2 * z @ z.T + np.diag(40.0**2 / DATA["w"])
        information = x.T @ np.linalg.solve(v, x)
        r = DATA["Reaction"] - x @ np.linalg.solve(information, x.T @ np.linalg.solve(v, DATA["Reaction"]))
        logdets = np.linalg.slogdet(v)[1] + np.linalg.slogdet(information)[1]
        return logdets + r @ np.linalg.solve(v, r) + 178 * np.log(2 * np.pi)

    best = minimize_scalar(reml, bounds=(1, 100), options={"xatol": 1e-7})
    fit = rmixed.lmer("Reaction ~ Days + (1 | Subject)", DATA, weights="w", sigma=40)
    assert_allclose([fit.criterion, fit.theta[0] * 40, fit.sigma, fit.npar], [best.fun, best.x, 40, 3], 1e-6)


@pytest.mark.parametrize("options", [{"sigma": 0}, {"sigma": True}, {"sigma": 1, "dispersion": "~ late"}])
def test_a_sigma_that_cannot_be_used_is_refused(options):
    with pytest.raises(rmixed.OptionError, match="sigma"):
        rmixed.lmer("Reaction ~ Days + (1 | Subject)", DATA, **options)


def test_a_saved_model_is_updated_as_the_same_kind(plain, tmp_path):
    mixed = rmixed.lmer("Reaction ~ Days + (1 | Subject)", DATA)
    for fit in (mixed, plain, mixed.refit(sigma=30)):
        fit.save(file := tmp_path / "fit.rmixed")
        assert rmixed.load(file).update(". ~ .").criterion == pytest.approx(fit.criterion)
