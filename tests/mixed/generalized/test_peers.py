"""Every family, link and side formula beside glmmTMB, ordinal's clmm and R's glm."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rmixed

REFERENCES = json.loads((Path(__file__).parents[2] / "references" / "families.json").read_text())
SURVEY = pd.DataFrame(REFERENCES["data"])
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::rmixed.SingularFitWarning")


def name_of(case):
    return "-".join(map(str, case["arguments"].values()))


@pytest.mark.parametrize("case", REFERENCES["mixed"], ids=name_of)
def test_mixed_models(case):
    fit = rmixed.glmer(case["formula"], SURVEY, **case["arguments"])
    assert fit.converged and fit.npar == case["npar"]
    assert fit.criterion == pytest.approx(case["criterion"], abs=1e-4)
    assert_allclose((fit.fixef() - case["fixef"]) / case["se"], 0, atol=2e-3)
    assert_allclose(fit.tidy()["std_error"], case["se"], rtol=2e-3)
    assert list(fit.fixef().index) == case.get("names", ["(Intercept)", "x"])
    for side in {"dispersion", "zero_inflation"} & case.keys():
        table = getattr(fit, side)()
        assert_allclose(table["estimate"], case[side], atol=1e-3)
        assert_allclose(table["std_error"], case[f"{side}_se"], rtol=2e-3)
    if "mean" in case:
        used = SURVEY.loc[fit.fitted().index[:5]]
        assert_allclose([fit.fitted()[:5], fit.predict(used)], [case["mean"]] * 2, rtol=1e-3)
        band = fit.predict(used, re_form="~0", interval="confidence")
        assert_allclose(band["std_error"], case["mean_se"], rtol=3e-3)
    if "power" in case:
        assert fit.family_parameters == {"power": pytest.approx(case["power"], abs=1e-4)}


@pytest.mark.parametrize("case", REFERENCES["fixed"], ids=name_of)
def test_models_without_random_terms(case):
    fit = rmixed.glm(case["formula"], SURVEY, **case["arguments"])
    assert fit.converged
    assert_allclose((fit.fixef() - case["fixef"]) / case["se"], 0, atol=2e-4)
    assert_allclose(np.sqrt(np.diag(fit.vcov())), case["se"], rtol=1e-4)
    if case["arguments"]["family"] == "gamma":  # R takes the shape from the deviance, which is not quite the maximum
        shape = fit.family_parameters["shape"]
        assert fit.loglik == pytest.approx(stats.gamma.logpdf(SURVEY["time"], shape, scale=fit.fitted() / shape).sum())
        assert -2 * fit.loglik < case["criterion"]
    else:
        assert -2 * fit.loglik == pytest.approx(case["criterion"], abs=1e-6)
