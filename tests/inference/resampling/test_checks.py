"""Quantile residuals and the checks built on them. benchmarks/checks.py measures their level and power in full."""

import os
import pickle
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import rmixed
from rmixed.inference.resampling.conditional import drawn_predictor

pytestmark = pytest.mark.filterwarnings("ignore::rmixed.SingularFitWarning")


def drawn(seed, respond, groups=40, rows=8):
    rng, g = np.random.default_rng(seed), np.repeat(np.arange(groups), rows)
    x = rng.normal(size=len(g))
    return pd.DataFrame({"g": g, "x": x, "y": respond(0.5 + 0.4 * x + rng.normal(0, 0.7, groups)[g], rng)})


def normal(eta, rng):
    return eta + rng.normal(size=len(eta))


def poisson(eta, rng):
    return rng.poisson(np.exp(eta))


def fitted(data, family):
    return rmixed.glmer("y ~ x + (1 | g)", data, family) if family else rmixed.lmer("y ~ x + (1 | g)", data)


def test_the_draw_has_the_conditional_distribution_of_each_group():
    """Skewed, since each group has one small count. The truth comes from a grid."""
    data = drawn(0, lambda eta, rng: poisson(1.5 * eta - 1, rng), groups=4000, rows=1)
    fit, grid = rmixed.glmer("y ~ 1 + (1 | g)", data, "poisson"), np.linspace(-8, 6, 700)
    found = drawn_predictor(fit._fit, np.random.default_rng(1))
    prior = stats.norm.logpdf(grid, fit.fixef().iloc[0], np.sqrt(fit.varcorr()["g"].iloc[0, 0]))
    weights = special.softmax(prior + data[["y"]].to_numpy() * grid - np.exp(grid), axis=1)
    assert stats.kstest((weights * (grid < found[:, None])).sum(1), "uniform").pvalue > 0.01


@pytest.mark.parametrize(("family", "respond"), [(None, normal), ("poisson", poisson)])
def test_residuals_are_uniform_and_independent_in_groups_of_two(family, respond):
    residuals = fitted(drawn(1, respond, groups=1500, rows=2), family).residuals("quantile", n=100, seed=1)
    assert stats.kstest(residuals, "uniform").pvalue > 0.01
    assert abs(np.corrcoef(residuals[::2], residuals[1::2])[0, 1]) < 0.07


def test_without_random_effects_residuals_are_the_normal_probabilities():
    fit = rmixed.lm("y ~ x", drawn(2, normal, groups=100), weights="exp(x)")
    exact = special.ndtr(fit.residuals("pearson", scaled=True))
    assert np.abs(fit.residuals("quantile", seed=1) - exact).mean() < 0.03


def test_true_models_are_rarely_rejected():
    p_values = [fitted(drawn(i, poisson, 20, 5), "poisson").check(n=99, seed=i)["p_value"] for i in range(100)]
    assert (np.less_equal(p_values, 0.05).sum(0) <= stats.binom.ppf(0.99, 100, 0.05)).all()


@pytest.mark.parametrize(
    ("test", "family", "respond", "says"),
    [
        ("uniformity", None, lambda eta, rng: eta + rng.lognormal(size=len(eta)), "distribution"),
        ("dispersion", "poisson", lambda eta, rng: poisson(eta + rng.normal(0, 0.6, len(eta)), rng), "vary more"),
        ("dispersion", "poisson", lambda eta, rng: np.rint(np.exp(eta + 1)), "vary less"),
        ("zeros", "poisson", lambda eta, rng: poisson(eta + 1, rng) * (rng.random(len(eta)) > 0.2), "zeros, where"),
        ("outliers", None, lambda eta, rng: normal(eta, rng) + 9 * (np.arange(len(eta)) == 5), "far beyond"),
    ],
)
def test_each_test_finds_its_fault(test, family, respond, says):
    found = fitted(drawn(3, respond), family).check(n=500, seed=1)
    assert found.loc[test, "p_value"] < 0.01 and says in repr(found)


def test_the_table_its_residuals_and_its_figure_agree():
    fit = fitted(drawn(4, poisson), "poisson")
    found, residuals = fit.check(n=199, seed=5), fit.residuals("quantile", n=199, seed=5)
    assert found.index.tolist() == ["uniformity", "dispersion", "zeros", "outliers"]
    assert found.loc["uniformity", "statistic"] == pytest.approx(
        stats.kstest(residuals, "uniform").statistic, abs=0.006
    )
    for figure in (pickle.loads(pickle.dumps(found)).plot(), fit.plot("check", n=199, seed=5)):
        assert len(figure.axes) == 4 and np.array_equal(figure.axes[0].lines[1].get_ydata(), np.sort(residuals))
        plt.close(figure)


def test_one_zero_in_a_continuous_response_is_no_fault():
    data = drawn(5, normal)
    data.loc[0, "y"] = 0
    statistic, p_value = fitted(data, None).check(n=100, seed=1).loc["zeros"]
    assert np.isnan(statistic) and p_value == 1


def test_a_seed_gives_the_same_residuals_on_any_processor():
    program = (
        "import rmixed; fit = rmixed.glmer('TICKS ~ YEAR + (1 | LOCATION)', rmixed.datasets.load('grouseticks'), "
        "'poisson'); print(fit.check(n=300, seed=1))"
    )
    settings = [{}, {"NPY_DISABLE_CPU_FEATURES": " ".join(np.show_config("dicts")["SIMD Extensions"].get("found", []))}]
    printed = {subprocess.check_output([sys.executable, "-c", program], env=os.environ | each) for each in settings}
    assert len(printed) == 1
