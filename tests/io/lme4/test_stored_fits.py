"""Fits that lme4 1.1-31 and 2.0-6 saved, with what they said of each. stored/make.R made them."""

import json
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rmixed
from rmixed.io import rds

pytestmark = pytest.mark.filterwarnings("error::rmixed.DataWarning")

STORED = Path(__file__).parent / "stored"
FACTS = {version: json.loads((STORED / f"lme4-{version}.json").read_text()) for version in (1, 2)}
ROWS = pd.read_csv(STORED / "rows.csv", dtype={"t": str})[:8]
PLAIN = ["contrasts", "halves", "dot", "date", "duration", "nested", "split"]
STRUCTURED = ["diag", "homdiag", "homcs", "cs_pair", "ar1", "hetar1", "ar1_slope", "ar1_indexed"]
LINEAR = [*((version, name) for version in (1, 2) for name in PLAIN), *((2, name) for name in ["refit", *STRUCTURED])]


@cache
def workspace(version):
    return rds.read(STORED / f"lme4-{version}.RData")


def read(version, name):
    """The file is parsed only once."""
    file = workspace(version)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rds, "read_stream", lambda *_: file)
        return rmixed.read_lme4(STORED / f"lme4-{version}.RData", name)


def assert_lme4s_estimates(fit, facts, tolerance=1e-7):
    assert fit.npar == facts["npar"] and list(fit.varcorr()) == facts["groups"]
    assert fit.fixef().to_dict() == pytest.approx(facts["fixef"], rel=tolerance)
    for ours, theirs in zip(fit.varcorr().values(), facts["covariances"], strict=True):
        assert_allclose(np.ravel(ours), theirs, rtol=tolerance, atol=1e-7)
    assert_allclose(fit.fitted()[:8], facts["fitted"], rtol=tolerance)


def new_rows(name):
    rows = ROWS.assign(wait=pd.to_timedelta(ROWS.wait, "min"))
    return rows.assign(f=ROWS.z > 0) if name == "halves" else rows


@pytest.mark.parametrize(("version", "name"), LINEAR)
def test_a_linear_fit_is_lme4s_and_predicts_as_it_does(version, name):
    fit, facts = read(version, name), FACTS[version][name]
    assert_lme4s_estimates(fit, facts)
    assert fit.criterion == pytest.approx(facts["criterion"], abs=1e-6)
    refit = pickle.loads(pickle.dumps(fit)).refit()
    assert refit.npar == facts["npar"] and refit.criterion <= fit.criterion + 1e-8
    assert fit.converged == (fit.criterion - refit.criterion < 1e-4)
    if name != "ar1_indexed":
        assert_allclose(pickle.loads(pickle.dumps(fit)).predict(new_rows(name)), facts["fitted"], rtol=1e-7)


@pytest.mark.parametrize("name", ["cs", "cs_dot"])
def test_coefficients_that_lme4_lost_are_computed_again(name):
    with pytest.warns(rmixed.DataWarning, match="NaN for this model's coefficients"):
        fit = read(2, name)
    assert (fit.npar, fit.criterion) == (8, pytest.approx(FACTS[2][name]["criterion"], abs=1e-6))
    ours = rmixed.lmer(fit.formula, rmixed.read_table(STORED / "rows.csv", text=["t"]).astype({"t": "category"}))
    assert not fit.converged and fit.refit().criterion == pytest.approx(ours.criterion, abs=1e-6)
    assert_allclose(fit.fixef(), ours.fixef(), rtol=0.05)


def test_the_refit_of_lme4_1_has_the_wrong_criterion_and_is_not_damaged():
    with pytest.warns(rmixed.DataWarning, match="allowed for 1 of the 2 coefficients"):
        fit = read(1, "refit")
    assert fit.refit().criterion == pytest.approx(FACTS[1]["refit"]["anew"], abs=1e-6)


@pytest.mark.parametrize("version", [1, 2])
def test_a_date_time_counts_in_seconds_as_in_r(version):
    fit, facts = read(version, "clock"), FACTS[version]["clock"]
    assert fit.criterion == pytest.approx(facts["criterion"], abs=0.01)  # lme4 has lost digits
    assert fit.fixef()["when"] == pytest.approx(facts["fixef"]["when"], rel=0.01)
    for model in (fit, pickle.loads(pickle.dumps(fit))):
        assert_allclose(model.predict(ROWS), fit.fitted()[:8])
        assert_allclose(model.predict(ROWS.astype({"when": "M8[s]"})), fit.fitted()[:8])
    assert fit.update("y ~ I(when) + (1 | g)").fixef()["I(when)"] == pytest.approx(fit.fixef()["when"], rel=1e-3)


def test_a_time_within_a_function_has_a_unit_that_the_file_does_not_tell():
    fit, times = read(2, "scaled_clock"), pd.to_datetime(ROWS.when)
    with pytest.warns(rmixed.DataWarning, match="seconds since 1970"):
        fit.predict(ROWS.assign(when=times))
    seconds = (times - pd.Timestamp(0)).dt.total_seconds()
    assert_allclose(fit.predict(ROWS.assign(when=seconds)), FACTS[2]["scaled_clock"]["fitted"], rtol=1e-7)


def test_nested_factors_keep_lme4s_names():
    fit = read(2, "nested")
    assert list(fit.ranef()) == list(fit.ngroups) == ["f:t:g", "t:g", "g"]
    assert len(fit.predict(ROWS, re_form="~ (1 | g)")) == 8 and "f:t:g" in str(fit.summary())


def test_fits_are_found_within_lists():
    expected = pytest.approx(FACTS[2]["split"]["criterion"])
    assert read(2, "fits$split").criterion == rmixed.read_lme4(STORED / "unnamed.rds").criterion == expected
    assert rmixed.read_lme4(STORED / "unnamed.rds", "[[1]][[1]]").criterion == expected
    for name in (None, "fits"):
        with pytest.raises(rmixed.FileError, match=r"more than one.*'fits\$contrasts'"):
            read(2, name)


@pytest.mark.parametrize(("name", "cause"), [("rescaled", "autoscale = FALSE"), ("fixed_theta", "fixed at 2")])
def test_what_cannot_be_read_is_named_and_not_called_damaged(name, cause):
    with pytest.raises(rmixed.FileError, match=cause) as caught:
        read(2, name)
    assert "damaged" not in str(caught.value)
