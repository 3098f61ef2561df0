"""Means and slopes of the whole response and of categories, beside glmmTMB, ordinal, emmeans and closed forms."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import rmixed

REFERENCE = json.loads((Path(__file__).parents[2] / "references" / "ecology.json").read_text())
DATA = pd.DataFrame(REFERENCE["data"])
ONCE = {"control": rmixed.Control(starts=1)}
FAMILIES = ["negative_binomial", "truncated_negative_binomial"]


@cache
def inflated(family):
    return rmixed.glmer("y ~ x + f + (1 | g)", DATA, family, zero_inflation="~ f + h + z", **ONCE)


@cache
def rated():
    return rmixed.glmer("r ~ x + f + h + (1 | g)", DATA, "cumulative", **ONCE)


def assert_like(table, wanted, rtol=2e-3):
    for column in ("estimate", "std_error"):
        assert_allclose(table[column], wanted[column], rtol=rtol, atol=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_whole_response_matches_glmmtmb(family):
    fit, wanted = inflated(family), REFERENCE[family]
    means = fit.emmeans("f", component="response")
    assert_like(means, wanted["means"])
    assert_like(means.pairs(), wanted["pairs"])
    assert_like(means.regrid("log").pairs(), wanted["ratios"])
    assert_like(fit.emmeans("f", mode="conditional"), wanted["conditional"])
    for name in "xz":
        assert_like(fit.emtrends("f", name, component="response"), wanted[name])


@pytest.mark.parametrize("mode", ["prob", "cum.prob", "exc.prob", "mean.class"])
def test_ordered_categories_match_ordinal(mode):
    assert_like(rated().emmeans("f", mode=mode), REFERENCE["categories"][mode])


def test_slopes_of_categories_add_up():
    slopes = rated().emtrends("1", "x", type="response")["estimate"].to_numpy()
    assert abs(slopes.sum()) < 1e-9
    assert_allclose(rated().emtrends("1", "x", mode="mean.class")["estimate"], slopes @ [1, 2, 3, 4])


def test_slopes_on_the_scale_of_the_response_match_emmeans():
    fit = rmixed.glmer("y ~ x + f + h + (1 | g)", DATA, "negative_binomial", **ONCE)
    assert_like(fit.emtrends("f", "x", type="response"), REFERENCE["slopes"])


def test_slopes_of_the_chance_of_a_zero():
    fit, at = inflated(FAMILIES[0]), {"h": "u"}
    chances = fit.emmeans("f", component="zero_inflation", type="response", at=at)["estimate"]
    slopes = fit.emtrends("f", "z", component="zero_inflation", type="response", at=at)["estimate"]
    assert_allclose(slopes, chances * (1 - chances) * fit.fixef(component="zero_inflation")["z"], rtol=1e-6)


def test_a_linear_model_keeps_its_degrees_of_freedom():
    fit = rmixed.lmer("log(y + 1) ~ x + f + (1 | g)", DATA)
    mapped, whole = fit.emmeans("f", type="response"), fit.emmeans("f", component="response")
    for table in (whole, mapped.regrid()):
        assert_allclose(table[["estimate", "std_error", "df"]], mapped[["estimate", "std_error", "df"]], rtol=1e-6)


def test_bias_under_a_logarithm_is_half_the_variance():
    fit = rmixed.lmer("log(w + 19) ~ x + f + (x | g)", DATA.assign(w=DATA.w + DATA.x * (DATA.g.astype(int) % 3)))
    options, z = {"specs": "x", "at": {"x": [-1, 2]}, "type": "response"}, np.array([[1, -1], [1, 2]])
    variances = np.einsum("na,ab,nb->n", z, fit._fit.covariances[0], z) + fit.sigma**2
    plain = fit.emmeans(**options)["estimate"] + 19
    assert_allclose(fit.emmeans(**options, bias_adjust=True)["estimate"] + 19, plain * np.exp(variances / 2))
    assert_allclose(fit.emmeans(**options, bias_adjust=True, sigma=1)["estimate"] + 19, plain * np.exp(0.5))


def test_bias_leaves_ratios_alone():
    fit = inflated(FAMILIES[0])
    plain, adjusted = (fit.emmeans("f", type="response", bias_adjust=flag) for flag in (False, True))
    columns = ["estimate", "std_error", "lower", "upper"]
    assert_allclose(adjusted[columns], plain[columns] * np.exp(fit.theta[0] ** 2 / 2))
    assert_allclose(adjusted.pairs()[columns], plain.pairs()[columns])


def test_bias_of_the_whole_response_averages_over_both_parts():
    fit = rmixed.glmer("y ~ f + (1 | g)", DATA, "poisson", zero_inflation="~ 1 + (1 | g)", **ONCE)
    deviations = dict(zip((term.feeds[0] for term in fit._fit.schema.terms), fit.theta, strict=True))
    logit, spread = fit.fixef(component="zero_inflation").iloc[0], deviations["zero_inflation"]
    chance = integrate.quad(lambda u: special.expit(logit + spread * u) * stats.norm.pdf(u), -9, 9)[0]
    counts = np.exp(fit.emmeans("f")["estimate"] + deviations["mean"] ** 2 / 2)
    assert_allclose(fit.emmeans("f", component="response", bias_adjust=True)["estimate"], counts * (1 - chance))
    zeros = fit.emmeans("1", component="zero_inflation", type="response", bias_adjust=True)
    assert_allclose(zeros["estimate"], chance)


def test_bias_of_probit_categories_has_a_closed_form():
    fit = rmixed.glmer("r ~ 1 + (1 | g)", DATA, "cumulative", link="probit", **ONCE)
    wanted = special.ndtr(fit.fixef() / np.hypot(1, fit.theta[0]))
    assert_allclose(fit.emmeans("1", mode="cum.prob", bias_adjust=True)["estimate"], wanted)


@pytest.mark.filterwarnings("ignore::rmixed.RmixedWarning")
def test_zeros_at_their_limit_add_no_error():
    data = DATA.assign(y=np.random.default_rng(0).binomial(8, 0.4, len(DATA)))
    plain = rmixed.glm("y ~ f", data, "poisson")
    found = plain.update(zero_inflation="~ 1").emmeans("f", component="response")
    assert_like(found, plain.emmeans("f", type="response"))


@pytest.mark.filterwarnings("ignore::rmixed.RmixedWarning")
def test_a_plateau_leaves_the_mean_its_error():
    data = DATA.assign(y=np.random.default_rng(3).zipf(2.8, len(DATA)))
    fit = rmixed.glm("y ~ 1", data, "truncated_negative_binomial")
    assert fit.is_singular
    wanted = {"estimate": data.y.mean(), "std_error": np.std(fit.simulate(100, seed=0).to_numpy()) / len(data) ** 0.5}
    assert_like(fit.emmeans("1", component="response"), wanted, rtol=0.05)


@pytest.mark.filterwarnings("ignore::rmixed.RankDeficiencyWarning")
def test_an_empty_cell_of_the_zeros_is_not_estimable():
    data = DATA[(DATA.f != "c") | (DATA.h != "v")]
    fit = rmixed.glm("y ~ f", data, "poisson", zero_inflation="~ f * h")
    means = fit.emmeans("f", component="response")
    assert means["estimable"].tolist() == means.regrid("log")["estimable"].tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mode": "prob"}, "mode"),
        ({"mode": "conditional", "component": "zero_inflation"}, "Give one"),
        ({"bias_adjust": True}, "type='response'"),
        ({"sigma": 1.0}, "bias_adjust=True"),
        ({"sigma": -1.0, "bias_adjust": True}, "standard deviation"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(rmixed.OptionError, match=message):
        inflated(FAMILIES[0]).emmeans("f", **options)


def test_only_means_in_range_can_be_regridded():
    means = inflated(FAMILIES[0]).emmeans("f", component="response")
    with pytest.raises(rmixed.OptionError, match="has no logit"):
        means.regrid("logit")
    with pytest.raises(rmixed.OptionError, match="is for means"):
        means.pairs().regrid()


def test_intervals_of_predicted_chances_match_ordinal():
    found = rmixed.glm("r ~ x + f", DATA, "cumulative").predict(DATA[:4], interval="confidence")
    for ours, theirs in {"prediction": "fit", "std_error": "se.fit", "lower": "lwr", "upper": "upr"}.items():
        assert_allclose(found[ours], REFERENCE["chances"][theirs], rtol=1e-4)


def test_chances_in_a_group_have_the_errors_of_the_joint_information():
    """The dense Hessian over thresholds, slope and effects holds the variance, so it agrees only nearly."""
    fit, groups = rmixed.glmer("r ~ x + (1 | g)", DATA, "cumulative", **ONCE), DATA.g.astype(int).to_numpy() - 1
    modes = fit.ranef()["g"].iloc[:, 0].rename(int).sort_index()

    def chances(p):
        below = special.expit(p[:3] - (p[3] * DATA.x.to_numpy() + p[4:][groups])[:, None])
        return np.diff(below, prepend=0, append=1)

    def loss(p):
        return p[4:] @ p[4:] / (2 * fit.theta[0] ** 2) - np.log(chances(p)[np.arange(len(DATA)), DATA.r - 1]).sum()

    at, steps = np.append(fit.fixef(), modes), 1e-4 * np.eye(24)
    hessian = [
        [loss(at + a + b) - loss(at + a - b) - loss(at - a + b) + loss(at - a - b) for a in steps] for b in steps
    ]
    slopes = np.stack([chances(at + a)[:3] - chances(at - a)[:3] for a in steps], axis=-1) / 2e-4
    wanted = np.sqrt((slopes @ np.linalg.inv(np.array(hessian) / 4e-8) * slopes).sum(-1))
    known, new = (
        fit.predict(rows, interval="confidence", allow_new_levels=True)["std_error"]
        for rows in (DATA[:3], DATA[:3].assign(g="new"))
    )
    assert_allclose(known, wanted, rtol=0.05)
    assert (new["1"] > fit.predict(DATA[:3], interval="confidence", re_form="~0")["std_error"]["1"]).all()
