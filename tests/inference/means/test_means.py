"""Marginal means against emmeans."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import rmixed
from tests.inference.wald_support import DATA, REFERENCES, assert_columns, counts, crossed, lmer


@cache
def gaps():
    return lmer("y ~ a * b + x + (1 | g)", subset="full")


@cache
def curved():
    return lmer("log(y) ~ factor(k) * c + poly(x, 2) + b + (1 | g)")


# In R the first factor varies fastest, and here the last.
CASES = {
    "plain": lambda: crossed().emmeans("a"),
    "kenward_roger": lambda: crossed().emmeans("a", by="c", ddf="kenward-roger", level=0.9),
    "at": lambda: crossed().emmeans(["x", "a"], at={"x": [0, 3], "a": ["r", "p"]}),
    "tukey": lambda: crossed().emmeans("~ a * c").pairs(),
    "holm": lambda: crossed().emmeans("a | c").pairs("holm"),
    "bonferroni": lambda: crossed().emmeans("~ a | c").pairs("bonferroni"),
    "custom": lambda: crossed().emmeans("a | c").contrast({"first": [2, -1, -1], "last": [0, 1, -1]}),
    "gaps": lambda: gaps().emmeans("a"),
    "proportional": lambda: curved().emmeans("b", weights="proportional"),
    "logarithm": lambda: curved().emmeans("k", type="response"),
    "ratios": lambda: curved().emmeans("k", type="response").pairs(),
    "link": lambda: counts().emmeans("a"),
    "rates": lambda: counts().emmeans("a", type="response", offset=0),
    "rate_ratios": lambda: counts().emmeans("a", type="response").pairs(),
}


@pytest.mark.parametrize("name", CASES)
def test_against_emmeans(name):
    table, expected = CASES[name](), dict(REFERENCES["emmeans"][name])
    if np.isinf(table["df"]).all():
        del expected["df"]
    assert_columns(table, {column: expected[column] for column in table if column in expected}, 2e-4, 1e-5)
    assert table["estimable"].tolist() == [value is not None for value in expected["estimate"]]


@pytest.mark.parametrize("contrasts", ["sum", "poly"])
def test_contrasts_change_nothing(contrasts):
    other = lmer(gaps().formula, subset="full", contrasts=contrasts)
    for specs in ("a", "a | b", "a * b"):
        pd.testing.assert_frame_equal(other.emmeans(specs).pairs(), gaps().emmeans(specs).pairs(), rtol=1e-4)


def test_labels():
    means = curved().emmeans("k | c", at={"k": ["3", 1.0]})
    assert means.index.tolist() == [("m", 3), ("m", 1), ("n", 3), ("n", 1)]
    assert means.pairs(reverse=True).index.tolist() == [("m", "k1 - k3"), ("n", "k1 - k3")]
    assert "Averaged over b" in repr(means) and "log scale" in repr(means)


def test_means_are_averages_of_predictions():
    data = DATA.assign(late=DATA["t"] > 2, day=pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA["h"], "D"))
    fit = lmer("y ~ a * late + late:log(w) + day + offset(x) + (1 | g)", data, offset="k")
    grid = pd.MultiIndex.from_product([["p", "q", "r"], [False, True], [1, 2]], names=["a", "late", "w"]).to_frame(
        False
    )
    predicted = fit.predict(grid.assign(**{name: data[name].mean() for name in ("day", "x", "k")}), re_form="~0")
    np.testing.assert_allclose(
        fit.emmeans("late", at={"w": [1, 2]})["estimate"], predicted.groupby(grid["late"]).mean()
    )


def test_the_overall_mean_of_a_model_without_predictors():
    fit = lmer("y ~ (1 | g)")
    columns = ["estimate", "std_error", "df"]
    np.testing.assert_allclose(fit.emmeans("1")[columns], fit.tidy()[columns])


def test_a_decreasing_link_keeps_the_ends_in_order():
    fit = rmixed.glmer("y ~ a + (1 | g)", DATA, "gamma", link="inverse")
    link, response = fit.emmeans("a"), fit.emmeans("a", type="response")
    np.testing.assert_allclose(response[["lower", "estimate", "upper"]], 1 / link[["upper", "estimate", "lower"]])
    np.testing.assert_allclose(response["std_error"], link["std_error"] / link["estimate"] ** 2)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda fit: fit.emmeans("A"), "one of 'a', 'c', 'x'"),
        (lambda fit: fit.emmeans("pairwise ~ a"), r"pairs\(\)"),
        (lambda fit: fit.emmeans("a | c", by="c"), "only one"),
        (lambda fit: fit.emmeans("a", at={"g": 1}), "A predictor in at"),
        (lambda fit: fit.emmeans("a", at={"a": "z"}), "whose levels are"),
        (lambda fit: fit.emmeans("a", at={"x": []}), "one or more"),
        (lambda fit: fit.emmeans("a", at={"x": "high"}), "numeric"),
        (lambda fit: fit.emmeans("a", at=[1]), "must be a dict"),
        (lambda fit: fit.emmeans("a", weights="outer"), "'equal', 'proportional'"),
        (lambda fit: fit.emmeans("a", offset=[1, 2]), "single number"),
        (lambda fit: fit.emmeans("x").pairs(), "only one mean"),
        (lambda fit: fit.emmeans("a").pairs("duncan"), "'tukey', 'dunnett'"),
        (lambda fit: fit.emmeans("a").contrast({"short": [1, -1]}), "3 numbers"),
    ],
)
def test_bad_arguments(call, words):
    with pytest.raises(rmixed.RmixedError, match=words):
        call(crossed())
