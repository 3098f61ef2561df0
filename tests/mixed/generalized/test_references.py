"""Fits against lme4's and glmmTMB's."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rmixed

CASES = json.loads((Path(__file__).parents[2] / "references" / "glmer.json").read_text())["cases"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", CASES)
def test_fit_matches_r(name, made):
    want = CASES[name]
    data = made if want["data"] == "made" else rmixed.datasets.load(want["data"])
    fit = rmixed.glmer(want["formula"], data, **want["arguments"])
    assert fit.converged and fit.npar == want["npar"]
    assert -2e-5 < fit.criterion - want["criterion"] < 2e-6
    assert fit.fixef().to_dict() == pytest.approx(want["fixef"], abs=1e-4)
    assert_allclose(np.sqrt(np.diag(fit.vcov())), want["se"], rtol=1e-3)
    deviations = np.concatenate([np.sqrt(np.diag(block)) for block in fit.varcorr().values()])
    assert_allclose(np.sort(deviations), want["sd"], rtol=1e-3)
    assert fit.family_parameters == pytest.approx(want.get("parameters", {}), rel=1e-3)
    effects = fit.ranef(cond_var=True)
    assert_allclose(effects[want["group"]].iloc[:6, 0], want["modes"], atol=2e-4)
    if "cond_var" in want:
        assert_allclose(effects.cond_sd[want["group"]].iloc[:6, 0] ** 2, want["cond_var"], rtol=1e-3)
    for kind, values in want.get("residuals", {}).items():
        assert_allclose(fit.residuals(kind)[:6], values, rtol=1e-3, atol=2e-4)


@pytest.mark.parametrize(
    ("response", "family"), [("count", "poisson"), ("clumped", "negative_binomial"), ("amount", "gamma")]
)
def test_model_without_random_effects_matches_r(response, family, made, references):
    fit = rmixed.glmer(f"{response} ~ x + (1 | g)", made, family, link="log")
    assert fit._fit.criterion_without_terms() == pytest.approx(references["plain"][family], abs=1e-6)


def test_overdispersion_matches_r(references):
    fit = rmixed.glmer("TICKS ~ YEAR + (1 | LOCATION)", rmixed.datasets.load("grouseticks"), "poisson")
    assert fit.overdispersion().drop("p_value").to_dict() == pytest.approx(references["overdispersion"], rel=1e-4)
    assert fit.overdispersion()["p_value"] < 1e-10
    assert "overdispersed" in fit._fit.remarks[-1]
