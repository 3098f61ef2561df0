"""Many responses against one fit for each."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import false_discovery_control

import rmixed
from rmixed.mixed.linear.batch.optima import find_optima
from tests.mixed.support import dataset, quiet_lmer, simulated

SLOPES = "~ Days + (Days | Subject)"


def responses_for(frame, group, count, seed=0):
    """From no random effects at all to strong ones, so that many optima are singular."""
    rng, codes = np.random.default_rng(seed), pd.factorize(frame[group])[0]
    effects = rng.normal(size=(codes.max() + 1, count)) * np.linspace(0, 2, count)
    return pd.DataFrame(effects[codes] + rng.normal(size=(len(frame), count)), frame.index).add_prefix("r")


def assert_equals_single_fits(formula, frame, responses, **options):
    many = rmixed.lmer_many(formula, frame, responses, **options)
    tidy, glance, spreads = many.tidy(), many.glance(), many.varcorr()
    for name in responses:
        fit = quiet_lmer(f"{name} {formula}", frame.assign(**{name: responses[name]}), **options)
        row, got, want = glance.loc[name], tidy.loc[name], fit.tidy()
        assert (row["converged"], row["is_singular"], row["nobs"]) == (True, fit.is_singular, fit.nobs)
        assert_allclose(
            [row["criterion"], row["aic"], row["bic"]], [fit.criterion, fit.aic, fit.bic], atol=1e-6, rtol=0
        )
        assert list(got.index) == list(want.index)
        assert_allclose(got[want.columns], want, rtol=2e-3, atol=1e-4)
        for term, block in fit.varcorr().items():
            deviations = spreads.loc[name, [f"sd_{column}|{term}" for column in block]]
            assert_allclose(deviations, np.sqrt(np.diag(block)), rtol=1e-3, atol=1e-3)
    return many


def test_a_balanced_design():
    frame = dataset("sleepstudy")
    many = assert_equals_single_fits(SLOPES, frame, responses_for(frame, "Subject", 30))
    assert 0 < many.glance()["is_singular"].sum() < 30


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("~ x + (x | g)", {"weights": "w", "offset": "z"}),
        ("~ x + f + (1 | g) + (x || h)", {"REML": False}),
        ("~ x + (1 | g) + (1 | h)", {"solver": "superlu"}),
        ("~ x + homcs(0 + f | g)", {}),
        ("~ x + (1 | g)", {"dispersion": "~ z", "subset": "x > -1"}),
        ("~ x + (x | g)", {"prior": "wishart"}),
    ],
)
def test_unbalanced_designs(formula, options):
    frame = simulated(2)
    assert_equals_single_fits(formula, frame, responses_for(frame, "g", 5), **options)


def test_each_response_has_its_own_rows():
    frame = simulated(4)
    frame.loc[3, "x"] = np.nan
    responses = responses_for(frame, "g", 8)
    responses.iloc[:10, :5] = np.nan
    responses.loc[frame["f"] == 0, "r5"] = np.nan
    responses.loc[frame["g"] == 1, "r6"] = np.nan
    many = assert_equals_single_fits("~ scale(x) + f + (1 | g)", frame, responses)
    assert list(many.tidy().loc["r5"].index) == ["(Intercept)", "scale(x)", "f2"]
    assert_allclose(many.model("r5").criterion, many.glance().loc["r5", "criterion"])


def test_bad_responses_get_their_errors_and_the_others_go_on():
    frame = dataset("sleepstudy")
    bad = {"constant": 1.0, "exact": 2 * frame["Days"], "empty": np.nan, "infinite": np.inf, "text": "a"}
    with pytest.warns(rmixed.DataWarning, match="5 of 11 responses"):
        many = rmixed.lmer_many(SLOPES, frame, responses_for(frame, "Subject", 6).assign(**bad))
    glance = many.glance()
    assert list(glance.index[glance["error"].notna()]) == list(glance.index[~glance["converged"]]) == list(bad)
    for name, words in zip(bad, ["constant", "exactly", "missing", "infinite", "text"], strict=True):
        assert words in glance.loc[name, "error"]
    assert len(many.tidy()) == 12 and "5 failed" in repr(many)
    with pytest.raises(rmixed.DataError, match="infinite"):
        many.model("infinite")


def test_false_discovery_rates_are_by_coefficient():
    frame = dataset("sleepstudy")
    slopes = rmixed.lmer_many(SLOPES, frame, responses_for(frame, "Subject", 40)).tidy().xs("Days", level="term")
    assert_allclose(slopes["p_adjusted"], false_discovery_control(slopes["p_value"]))


def test_every_form_of_responses_and_any_number_of_workers(monkeypatch):
    monkeypatch.setattr("rmixed.api.lmer_many._LARGEST_BATCH", 5)
    frame = dataset("sleepstudy")
    responses = responses_for(frame, "Subject", 10)
    want = rmixed.lmer_many(SLOPES, frame, responses).tidy().to_numpy()
    for form in (responses.to_numpy(), responses.to_dict("list"), list(responses)):
        assert_allclose(rmixed.lmer_many(SLOPES, frame.join(responses), form).tidy(), want)
    assert_allclose(rmixed.lmer_many(SLOPES, frame, responses, n_jobs=2).tidy(), want)


@pytest.mark.parametrize(
    ("change", "words"),
    [(lambda r: r.T, "Transpose"), (lambda r: r[::-1], "another order"), (lambda r: r[["r0", "r0"]], "several")],
)
def test_misshapen_responses_are_refused(change, words):
    frame = dataset("sleepstudy")
    with pytest.raises(rmixed.DataError, match=words):
        rmixed.lmer_many(SLOPES, frame, change(responses_for(frame, "Subject", 3)))


def test_the_bootstraps_refits_are_batched_and_equal_single_ones():
    frame = dataset("sleepstudy")
    fit = rmixed.lmer("Reaction " + SLOPES, frame, offset="o")._fit
    responses = frame["Reaction"].to_numpy() + np.random.default_rng(0).normal(0, 30, (8, 180))
    for got, response in zip(fit.gaussian.refitted_many(responses, fit.options), responses, strict=True):
        want = fit.refitted(response)
        assert_allclose(got.estimate.criterion, want.estimate.criterion, atol=1e-7, rtol=0)
        assert_allclose(got.residuals(None), want.residuals(None), atol=1e-2)
        assert_allclose(got.estimate.vcov, want.estimate.vcov, rtol=1e-3)


def test_a_batch_passes_through_negative_curvature():
    frame = dataset("sleepstudy")
    fit = rmixed.lmer("Reaction " + SLOPES, frame)._fit
    model = fit.model.with_response(np.tile(frame["Reaction"], (4, 1)))
    optima = find_optima(model, fit.options, [0.01 * np.eye(2)])
    assert optima.settled.all()
    assert_allclose(optima.point.value, fit.estimate.criterion, atol=1e-7, rtol=0)


def test_responses_with_hierarchical_names():
    frame = dataset("sleepstudy")
    responses = responses_for(frame, "Subject", 4).set_axis(pd.MultiIndex.from_product([(1, 2), (1, 2)]), axis=1)
    many = rmixed.lmer_many(SLOPES, frame, responses)
    assert list(many.glance().index) == list(many.tidy().index.unique("response")) == list(responses)
    assert_allclose(
        many.glance()["criterion"].iloc[3], quiet_lmer("y " + SLOPES, frame.assign(y=responses[2, 2])).criterion
    )
