"""Simulation, the bootstrap and its likelihood-ratio test."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rmixed
from tests.inference.interval_cases import CBPP, model, quietly, slopes, table


def test_simulations_have_the_models_mean_and_covariance():
    data = slopes(0, (2.0, 1.0, 1.5), groups=6, rows=36)
    fit = quietly("y ~ x + (x | g) + (1 | h)", data, weights="w", offset="w")
    Z, g, h = np.column_stack([np.ones(36), data["x"]]), data["g"].to_numpy(), data["h"].to_numpy()
    residual = np.diag(fit.sigma**2 / data["w"])
    whole = Z @ fit.varcorr()["g"].to_numpy() @ Z.T * (g[:, None] == g) + fit.varcorr()["h"].iloc[0, 0] * (
        h[:, None] == h
    )
    for re_form, covariance in [("~0", whole + residual), (None, residual)]:
        centred = fit.simulate(1500, seed=1, re_form=re_form).sub(fit.predict(re_form=re_form), axis=0)
        white = np.linalg.solve(np.linalg.cholesky(covariance), centred)
        assert np.abs(white @ white.T / 1500 - np.eye(36)).max() < 0.15


def test_binomial_simulations_are_proportions_of_the_trials():
    fit, sizes = model("cbpp"), table("cbpp")["size"]
    draws = fit.simulate(400, seed=1, re_form=None)
    np.testing.assert_allclose(draws.mul(sizes, axis=0), draws.mul(sizes, axis=0).round(), atol=1e-9)
    np.testing.assert_allclose(draws.mean(axis=1), fit.fitted(), atol=0.04)


def test_a_seed_fixes_each_replicate():
    fit = model("dyestuff")
    pd.testing.assert_frame_equal(fit.simulate(5, seed=3).iloc[:, :2], fit.simulate(2, seed=3))
    assert not fit.simulate(1).equals(fit.simulate(1))
    assert fit.simulate(1, np.random.default_rng(1)).equals(fit.simulate(1, np.random.default_rng(1)))
    unseeded = fit.bootstrap(3)
    assert unseeded.estimates.equals(fit.bootstrap(3, unseeded.seed).estimates)


@pytest.mark.filterwarnings("ignore::rmixed.SingularFitWarning")
@pytest.mark.parametrize("name", ["sleepstudy", "weighted", "unequal", "cbpp"])
def test_a_replicate_is_the_refit_to_its_simulation(name):
    fit = model(name)
    replicate, refit = fit.bootstrap(3, seed=2).estimates.iloc[2], fit.refit(fit.simulate(3, seed=2)["sim_3"])
    np.testing.assert_allclose(replicate[fit.fixef().index], refit.fixef(), rtol=1e-4)
    assert replicate.iloc[0] == pytest.approx(refit.varcorr().to_frame()["sdcor"].iloc[0], rel=1e-3)


def test_the_replicates_do_not_depend_on_the_processes():
    fit = model("dyestuff")
    one, two = (fit.bootstrap(510, 1, n_jobs, statistic=lambda m: m.sigma) for n_jobs in (1, 2))
    pd.testing.assert_frame_equal(one.estimates, two.estimates, check_exact=True)
    assert 0 < one.n_singular == two.n_singular < 120


def test_intervals_are_those_of_boot_ci():
    fit = model("dyestuff")
    result = fit.bootstrap(39, seed=1)
    values, observed = np.sort(result.estimates["sigma"]), fit.sigma
    np.testing.assert_allclose(result.confint(0.9).loc["sigma"], values[[1, 37]])
    np.testing.assert_allclose(result.confint(0.9, "basic").loc["sigma"], 2 * observed - values[[37, 1]])
    normal = stats.norm.interval(0.9, 2 * observed - values.mean(), values.std(ddof=1))
    np.testing.assert_allclose(fit.confint("sigma", 0.9, "boot", n=39, seed=1, type="normal").iloc[0], normal)
    assert result.summary().loc["sigma", "bias"] == pytest.approx(values.mean() - observed)


def test_failed_refits_are_counted_and_kept_in_place():
    fit = model("dyestuff").refit(control=rmixed.Control(max_iterations=0))
    with pytest.warns(rmixed.ConvergenceWarning, match="5 of 5 refits failed"):
        result = fit.bootstrap(5, seed=1)
    assert result.n_failed == 5 and result.estimates.isna().all(axis=None) and result.confint().isna().all(axis=None)
    assert "5 failed" in repr(result) and "converge" in result.failures[4]


def test_separation_never_shows_as_a_finite_estimate():
    data = table("cbpp")
    data.loc[data["period"] == "4", "incidence"] = 0
    with pytest.warns(rmixed.DataWarning):
        fit = quietly(CBPP, data, family="binomial")
    with pytest.warns(rmixed.DataWarning, match="says nothing of period4"):
        assert fit.bootstrap(3, seed=1).confint().isna().any(axis=1).tolist() == 4 * [False] + [True]
    assert fit.r2().isna().all() and fit.icc().isna().tolist() == [False, True]
    data.loc[data.index[data["period"] == "4"][0], "incidence"] = 1
    lower, upper = quietly(CBPP, data, family="binomial").bootstrap(12, seed=1).confint().loc["period4"]
    assert lower == -np.inf and -4 < upper < 0


def test_progress_can_be_asked_for(capsys):
    model("dyestuff").bootstrap(2, seed=1, progress=True)
    assert "Bootstrap" in capsys.readouterr().err


def one_way_ratio(y):
    """The REML ratio of 6 groups of 5 is a function of the F statistic."""
    f = max(stats.f_oneway(*np.reshape(y, (6, 5))).statistic, 1.0)
    return 29 * np.log((5 * f + 24) / 29) - 5 * np.log(f)


def test_the_ratio_against_no_random_term_is_that_of_the_analysis_of_variance():
    y = table("Dyestuff")["Yield"].to_numpy()
    result = model("dyestuff").bootstrap_test(". ~ 1", 60, seed=4)
    assert (result.statistic, result.df, result.method) == (pytest.approx(one_way_ratio(y)), 1, "REML")
    streams = [np.random.default_rng(np.random.SeedSequence(4, spawn_key=(i,))) for i in range(60)]
    ratios = np.array([one_way_ratio(rng.standard_normal(36)[6:]) for rng in streams])
    np.testing.assert_allclose(result.statistics, ratios, atol=1e-5)
    assert result.p_value == (1 + (ratios >= result.statistic).sum()) / 61
    assert model("dyestuff2").bootstrap_test(". ~ 1", 9, seed=1).p_value == 1


@pytest.mark.parametrize(("name", "null"), [("cbpp", ". ~ period"), ("unequal", ". ~ age")])
def test_other_models_without_their_random_term(name, null):
    result = model(name).bootstrap_test(null, 3, seed=1)
    assert result.statistic == pytest.approx(model(name).ranova()["chisq"].iloc[-1], abs=1e-4)
    assert result.n_failed == 0 and result.p_value == 0.25


def test_different_fixed_effects_are_compared_by_maximum_likelihood():
    full = model("sleepstudy")
    null = full.update(". ~ . - Days")
    result = full.bootstrap_test(null, 4, seed=1)
    assert result.method == "maximum likelihood"
    assert result.statistic == pytest.approx(rmixed.anova(null, full)["chisq"].iloc[-1], abs=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.simulate(2.5), "whole number"),
        (lambda fit: fit.simulate(seed=-1), "seed"),
        (lambda fit: fit.bootstrap(2, n_jobs=0), "n_jobs"),
        (lambda fit: fit.bootstrap(2, statistic="sigma"), "function"),
        (lambda fit: fit.bootstrap(2, statistic=lambda m: m.vcov()), "must return a number"),
        (lambda fit: fit.bootstrap(2, statistic=lambda m: {m.sigma: 1}), "same entries"),
        (lambda fit: fit.bootstrap_test(model("sleepstudy")), "larger model"),
        (lambda fit: fit.bootstrap_test("log(Reaction) ~ Days"), "same response"),
        (lambda fit: fit.bootstrap_test(rmixed.lmer("Reaction ~ (1 | Subject)", table("sleepstudy")[::-1])), "order"),
        (lambda fit: fit.bootstrap_test(model("dyestuff")), "different rows"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(rmixed.RmixedError, match=message):
        call(model("uncorrelated"))
