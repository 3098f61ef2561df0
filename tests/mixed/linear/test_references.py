"""Fits against those of lme4, glmmTMB and nlme."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.mixed.support import REFERENCES, dataset, quiet_lmer


def cases(package):
    return pytest.mark.parametrize(
        "case", REFERENCES[package], ids=lambda case: case.get("formula", case.get("method"))
    )


@cases("lme4")
def test_lme4(case):
    frame = dataset(case["data"])
    fit = quiet_lmer(case["formula"], frame, **case["options"])
    close = {"rtol": 2e-4, "atol": 2e-4 * case["sigma"]}
    assert fit.converged and fit.is_singular == case["singular"]
    assert_allclose([fit.criterion, fit.aic, fit.bic], [case["criterion"], case["aic"], case["bic"]], atol=1e-6, rtol=0)
    assert_allclose(fit.sigma, case["sigma"], rtol=2e-5)
    assert_allclose(fit.theta, case["theta"], rtol=2e-4, atol=1e-4)
    assert list(fit.fixef().index) == list(case["fixef"])
    assert_allclose(fit.fixef(), list(case["fixef"].values()), **close)
    assert_allclose(fit.vcov(), case["vcov"], **close)
    assert_allclose(fit.fitted()[:6], case["fitted"], **close)
    assert_allclose(fit.residuals("pearson")[:6], case["pearson"], **close)
    assert_allclose(fit.predict(frame, re_form="~0")[:6], case["population"], **close)

    components, want = fit.varcorr().to_frame(), pd.DataFrame(case["varcorr"])
    assert list(components["grp"]) == list(want["grp"])
    assert_allclose(components["sdcor"], want["sdcor"], rtol=3e-4, atol=1e-4)

    modes, want = fit.ranef(cond_var=True).to_frame(), pd.DataFrame(case["ranef"])
    assert list(modes["group"]) == list(want["grpvar"]) and list(modes["term"]) == list(want["term"])
    assert list(modes["level"].astype(str)) == list(want["grp"])
    assert_allclose(modes[["estimate", "cond_sd"]], want[["condval", "condsd"]], **close)

    for group, first in case["coef"].items():
        assert list(fit.coef()[group].columns) == list(first)
        assert_allclose(fit.coef()[group].iloc[0], list(first.values()), **close)


@cases("glmmTMB")
def test_glmmtmb(case):
    fit = quiet_lmer(case["formula"], dataset("sleepstudy"), **case["options"])
    assert fit.converged
    assert_allclose(fit.criterion, case["criterion"], atol=1e-5, rtol=0)
    assert_allclose(fit.fixef(), case["fixef"], rtol=1e-4)
    got = sorted(fit.varcorr().values(), key=lambda block: block.to_numpy().trace())
    for block, want in zip(got, sorted(case["covariances"], key=np.trace), strict=True):
        assert_allclose(block, want, rtol=2e-3, atol=1e-3)
    gamma = fit._fit.estimate.blocks.get("dispersion")
    assert_allclose([2 * np.log(fit.sigma)] if gamma is None else gamma.values, case["gamma"], atol=3e-4)


@cases("nlme")
def test_var_ident(case):
    formula = "Reaction ~ Days + (Days | Subject)"
    fit = quiet_lmer(formula, dataset("sleepstudy"), dispersion="~ phase", REML=case["method"] == "REML")
    assert_allclose(fit.criterion, case["criterion"], atol=1e-5, rtol=0)
    assert fit.npar == case["npar"]
    assert_allclose(fit.sigma, case["sigma"], rtol=3e-4)
    assert_allclose(np.exp(fit._fit.estimate.blocks["dispersion"].values[1:] / 2), case["ratios"], rtol=3e-4)
    assert_allclose(fit.fixef(), case["fixef"], rtol=1e-5)
    assert_allclose(fit.vcov(), case["vcov"], rtol=2e-3)
    assert_allclose(fit.residuals("pearson", scaled=True)[:6], case["pearson"], atol=1e-3)
