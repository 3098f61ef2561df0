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
from rmixed.errors import collected_findings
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


# Those whose likelihood lme4 approximates as rmixed does, those with another curvature, and those with a scale.
CANONICAL = ["trials", "weighted_trials", "no_nodes", "counts", "glmer_refit", "glmer_indexed", "glmer_collinear"]
OTHER_LINKS, SCALED = ["shares", "answers", "negative_binomial", "root_link"], ["gamma", "log_normal", "inverse_normal"]


@pytest.mark.parametrize(
    ("version", "name"),
    [(2, "glmer_diag"), (1, "trials"), (1, "negative_binomial"), *((2, n) for n in CANONICAL + OTHER_LINKS)],
)
def test_a_fit_of_glmer_is_at_its_estimates(version, name):
    fit, facts = pickle.loads(pickle.dumps(read(version, name))), FACTS[version][name]
    assert_lme4s_estimates(fit, facts, 1e-6)
    assert fit.converged and fit.diagnose().verdict == "interior"
    with collected_findings():
        refit = fit.refit()
    assert_allclose(refit.side_by_side().table, fit.side_by_side().table, rtol=1e-3)
    assert 0 <= fit.criterion - refit.criterion + 1e-9 < (0.01 if name in OTHER_LINKS else 1e-4)
    if name not in OTHER_LINKS:
        assert fit.criterion == pytest.approx(facts["criterion"], abs=1e-4)
        assert_allclose(fit.tidy().std_error, facts["errors"], rtol=0.01)
    if name != "glmer_indexed":
        assert_allclose(fit.predict(ROWS), facts["fitted"], rtol=1e-6)


def test_quadrature_keeps_its_nodes_and_gains_the_constant():
    fit, rows = read(2, "nodes"), pd.read_csv(STORED / "rows.csv")
    assert_lme4s_estimates(fit, FACTS[2]["nodes"])
    assert fit.criterion == pytest.approx(rmixed.glmer(fit.formula, rows, "binomial", nAGQ=9).criterion, abs=1e-6)
    assert fit.converged and "lacks a constant" in " ".join(str(fit.summary()).split())


@pytest.mark.parametrize("name", SCALED)
def test_a_family_with_a_scale_is_not_at_the_likelihoods_optimum_and_the_optimiser_is_not_blamed(name):
    assert_lme4s_estimates(read(1, name), FACTS[1][name], 1e-6)
    fit, said = read(2, name), " ".join(str(read(2, name).diagnose()).split())
    assert not fit.converged and "need not be at fault" in said and "line of R" not in said
    assert_allclose(fit.tidy().std_error, fit.refit().tidy().std_error, rtol=0.6)
    anew = rmixed.glmer(fit.formula, pd.read_csv(STORED / "rows.csv"), fit.family, link="log")
    assert fit.refit().criterion == pytest.approx(anew.criterion, abs=1e-6)


def test_a_glmer_that_was_stopped_early_is_called_stalled():
    fit = read(2, "stopped")
    assert fit.diagnose().verdict == "stalled" and fit.refit().converged and "fixef = c(" in fit.side_by_side().restart
    with pytest.raises(rmixed.OptionError, match="another criterion"):
        fit.refit(nAGQ=5).side_by_side()


def test_a_changed_glmer_is_refused(monkeypatch):
    slots = workspace(2).objects()["fits$trials"].attributes
    monkeypatch.setitem(slots, "beta", rds.Vector("double", slots["beta"].values + 0.1))
    with pytest.raises(rmixed.FileError, match="changed after the fit"):
        read(2, "trials")


@pytest.mark.parametrize("name", ["ar1", "trials", "negative_binomial"])
def test_the_other_methods_work(name):
    fit = read(2, name)
    assert len(fit.confint(method="wald")) and len(fit.bootstrap(2, seed=0).summary()) and len(fit.augment()) == 96
    assert len(fit.anova()) == len(fit.drop1()) - ("<none>" in fit.drop1().index) == 1 and len(fit.check(seed=0, n=50))
    assert fit.update(". ~ . - z - x").npar == fit.npar - 1 and len(fit.r2())


def test_a_column_that_lme4_dropped_as_nearly_collinear_stays_dropped():
    """stored/minutes.R made the file, and prints these numbers."""
    with pytest.warns(rmixed.DataWarning, match="lme4 dropped the column when"):
        fit = rmixed.read_lme4(STORED / "minutes.rds")
    assert fit.converged
    assert fit.fixef().to_dict() == pytest.approx({"(Intercept)": 282.69251508, "lateTRUE": 52.71792196})
    assert fit.criterion == pytest.approx(1833.80921498)
    new = {"late": [True], "when": [pd.Timestamp("2024-03-01 10:00:45", tz="UTC")], "Subject": ["308"]}
    assert_allclose(fit.predict(new), 375.13452178)


def test_marginal_means_recover_an_exposure_from_its_logarithm():
    fit, rows = read(2, "counts"), pd.read_csv(STORED / "rows.csv")
    means = fit.emmeans("z", at={"z": [0, 1]}, type="response")["estimate"]
    assert_allclose(means, rows["size"].mean() * np.exp(fit.fixef().cumsum()))
