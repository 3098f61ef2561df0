"""Fits that keep the rows of a Dask DataFrame in shards, against those in memory."""

import os
import warnings

import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

import rmixed
from rmixed.mixed.shards import holding, pilot
from tests.mixed.linear.test_partitions import partitioned

CUTS, ONCE = [1, 170, 170], rmixed.Control(starts=1)


@pytest.fixture(autouse=True)
def small_shards(monkeypatch):
    """Three shards, and a pilot that has a quarter of the rows."""
    monkeypatch.setattr(holding, "MOST_ROWS", 220)
    monkeypatch.setattr(pilot, "PILOT_ROWS", 150)


@pytest.fixture(scope="module")
def frame():
    rng, n = np.random.default_rng(3), 600
    inner, x = np.arange(n) // 5, rng.normal(size=n)
    g = inner // 3
    eta = 0.3 + 0.5 * x + rng.normal(0, 0.7, 40)[g] + rng.normal(0, 0.5, 120)[inner] + x * rng.normal(0, 0.4, 40)[g]
    chance, f = 1 / (1 + np.exp(-eta)), rng.choice(list("abc"), n)
    columns = {"g": g, "inner": inner, "h": rng.integers(6, size=n), "x": x, "f": f, "w": rng.integers(1, 4, n)}
    columns |= {"yes": rng.random(n) < chance, "won": rng.binomial(6, chance), "visit": np.arange(n) % 5}
    columns |= {"count": rng.poisson(np.exp(eta) * rng.gamma(3, 1 / 3, n)) * (rng.random(n) < 0.8)}
    columns |= {"amount": rng.gamma(4, np.exp(eta) / 4), "y": eta + rng.normal(size=n) * np.exp(0.3 * x)}
    frame = pd.DataFrame(columns).assign(grade=np.digitize(eta + rng.logistic(size=n), [-1, 0.5, 2]))
    frame["rare"], frame["sure"] = np.isin(np.arange(n), [77, 401]) * 1.0, (frame["yes"] & (x > 1.5)) * 1.0
    frame.loc[[7, 90], "x"] = np.nan
    return frame.sample(frac=1, random_state=0)


def both(fitter, formula, frame, *family, **options):
    """The fits from partitions and in memory, which must give the same kinds of warning."""
    found = []
    for data in (partitioned(frame, CUTS), frame):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", rmixed.RmixedWarning)
            fit = fitter(formula, data, *family, control=ONCE, **options)
        found.append((fit, [str(w.message)[:40] for w in caught]))
    assert found[0][1] == found[1][1]
    return found[0][0], found[1][0]


def assert_same(got, want):
    assert got.converged and (got.nobs, got.ngroups, got.is_singular) == (want.nobs, want.ngroups, want.is_singular)
    assert_allclose(got.criterion, want.criterion, atol=1e-5, rtol=0)
    assert_allclose(got.sigma, want.sigma, rtol=1e-3)
    known = want.tidy()["std_error"] < 100
    pd.testing.assert_frame_equal(got.tidy()[known], want.tidy()[known], rtol=2e-3, atol=2e-3)
    for group in want.ngroups:
        pd.testing.assert_frame_equal(got.ranef()[group], want.ranef()[group], atol=1e-3)


MODELS = {
    "slopes": ("yes ~ x + f + (x | g)", "binomial", {"subset": "h != 2"}),
    "nested": ("cbind(won, 6 - won) ~ scale(x) + (1 | g/inner)", "binomial", {}),
    "quadrature": ("count ~ x + rare + I(2 * x) + (1 | g)", "poisson", {"nAGQ": 5, "weights": "w", "offset": "h / 9"}),
    "separated": ("yes ~ x + sure + (1 | g)", "binomial", {}),
    "zeros": ("count ~ x + (1 | g)", "negative_binomial", {"zero_inflation": "~ 1"}),
    "hurdle": ("count ~ x + (1 | g)", "truncated_poisson", {"zero_inflation": "~ x"}),
    "scale": ("y ~ x + (1 | g)", "gaussian", {"dispersion": "~ x + (1 | g)"}),
    "ordered": ("grade ~ x + (1 | g)", "cumulative", {"thresholds": "~ f"}),
    "unordered": ("factor(pmin(grade, 2)) ~ x + (1 | g)", "categorical", {}),
    "censored": ("Surv(pmin(amount, 3), amount < 3) ~ x + (1 | g)", "weibull", {}),
}


@pytest.mark.parametrize("name", MODELS)
def test_glmer_equals_the_fit_in_memory(frame, name):
    formula, family, options = MODELS[name]
    got, want = both(rmixed.glmer, formula, frame, family, **options)
    assert_same(got, want)
    assert got.family_parameters == pytest.approx(want.family_parameters, rel=1e-3)
    assert str(got.summary())


def test_what_follows_a_generalized_fit(frame, tmp_path):
    got, want = both(rmixed.glmer, "count ~ x + f + (1 | g)", frame, "poisson")
    pd.testing.assert_series_equal(got.residuals().compute(), want.residuals(), atol=1e-4)
    pd.testing.assert_series_equal(got.overdispersion(), want.overdispersion(), rtol=1e-3)
    assert_allclose(got.refit(nAGQ=3).criterion, want.refit(nAGQ=3).criterion)
    got.save(tmp_path / "fit.rmixed")
    pd.testing.assert_series_equal(rmixed.load(tmp_path / "fit.rmixed").predict(frame), want.predict(frame), atol=1e-4)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("count ~ x + (1 | g) + (1 | h)", {}, "h and g are crossed"),
        ("count ~ s(x) + (1 | g)", {}, r"s\(x\) needs the data in memory"),
        ("count ~ x + (1 | g)", {"nAGQ": 0}, "nAGQ=0"),
        ("I(count + rare * 2.5) ~ x + (1 | g)", {}, r"\.5"),
    ],
)
def test_refusals(frame, formula, options, message):
    with pytest.raises(rmixed.RmixedError, match=message):
        rmixed.glmer(formula, partitioned(frame, CUTS), "poisson", **options)


def test_several_responses_are_refused(frame):
    with pytest.raises(rmixed.OptionError, match="several responses need the data in memory"):
        rmixed.lmer("cbind(y, amount) ~ x + (1 | g)", partitioned(frame, CUTS))


LINEAR = {
    "dispersion": ("y ~ x + f + (x | g)", {"dispersion": "~ x + f", "weights": "w", "offset": "h"}),
    "series": ("y ~ x + rare + (1 | g)", {"residual": "ar1(visit | inner)", "dispersion": "~ x", "REML": False}),
    "no random term": ("y ~ x * factor(visit)", {"residual": "cs(visit | inner)"}),
}


@pytest.mark.parametrize("name", LINEAR)
def test_lmer_equals_the_fit_in_memory(frame, name):
    got, want = both(rmixed.lmer, LINEAR[name][0], frame, **LINEAR[name][1])
    assert_same(got, want)
    pd.testing.assert_series_equal(got.r2(), want.r2(), atol=1e-4)
    assert str(got.summary())


def test_a_visit_that_is_repeated_in_another_partition_is_refused(frame):
    with pytest.raises(rmixed.DataError, match="one row for each visit"):
        rmixed.lmer("y ~ 1", partitioned(pd.concat([frame, frame[:1]]), CUTS), residual="ar1(visit | inner)")


@pytest.mark.parametrize(
    ("fitter", "formula", "family"),
    [
        (rmixed.lmer, "log(amount) ~ f * factor(h) + poly(y, 2) + rare + (1 | g) + (1 | visit)", ()),
        (rmixed.glmer, "count ~ f + factor(h) + y + rare + offset(log(w)) + (1 | g)", ("poisson",)),
    ],
)
def test_means_and_shares_of_variance_come_from_sums(frame, fitter, formula, family):
    got, want = both(fitter, formula, frame, *family, weights="w", offset="x / 9")
    pd.testing.assert_series_equal(got.r2(), want.r2(), atol=1e-4)
    for options in ({}, {"weights": "cells", "type": "response"}):
        tables = (pd.DataFrame(fit.emmeans("f", **options)) for fit in (got, want))
        pd.testing.assert_frame_equal(*tables, rtol=1e-3)


def test_a_cluster_that_loses_a_worker_in_the_search(frame, monkeypatch):
    formula, each, asked = "yes ~ x + (1 | g)", holding.Held.each, []
    local = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**local) as cluster, Client(cluster) as client:

        def fatal(held, function, *arguments):
            asked.append(function.__name__)
            if asked.count("answer") == 15:
                holder = next(iter(client.who_has(client.futures_of(held.parts[0])).values()))[0]
                psutil.Process(client.run(os.getpid)[holder]).kill()
            return each(held, function, *arguments)

        monkeypatch.setattr(holding.Held, "each", fatal)
        got = rmixed.glmer(formula, partitioned(frame, CUTS), "binomial", control=ONCE)
    assert asked.count("answer") > 15
    assert_same(got, rmixed.glmer(formula, frame, "binomial"))
