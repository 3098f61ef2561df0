"""Means, slopes, contrasts and joint tests against emmeans 2.0. In R the first factor varies fastest, here the last."""

import numpy as np
import pytest

from rmixed.inference.means.families import FAMILIES, Members
from tests.inference.means.support import REFERENCES, assert_matches, lmer, model


def means():
    return model().emmeans("a | b")


CASES = {
    "adjusted_means": lambda: model().emmeans("a | b", adjust="sidak"),
    "scheffe_means": lambda: model().emmeans("a | b", adjust="scheffe"),
    "tested_means": lambda: means().test(11),
    "control": lambda: means().contrast("trt.vs.ctrl", "none", ref="r", reverse=True),
    "regrouped": lambda: means().contrast("consec", "holm", by="a"),
    "interaction": lambda: model().emmeans("a * b").contrast(interaction={"b": "consec", "a": "poly"}),
    "two": lambda: model("two").emmeans("two"),
    "over_two": lambda: model("two").emmeans("a"),
    "at_two": lambda: model("two").emmeans("a", at={"two": 0.25}, weights="proportional"),
    "proportional": lambda: model("weighted").emmeans("a", weights="proportional"),
    "proportional_at": lambda: model("weighted").emmeans("a", weights="proportional", at={"a": ["q", "s"]}),
    "cells": lambda: model("weighted").emmeans("a | b", weights="cells"),
    "cells_gaps": lambda: model("gaps").emmeans("a", weights="cells"),
    "gaps_pairs": lambda: model("gaps").emmeans("a | b").pairs(),
    "gaps_holm": lambda: model("gaps").emmeans("a * b").pairs("holm"),
    "outer": lambda: model("nested").emmeans("a"),
    "inner": lambda: model("nested").emmeans("inner"),
    "beside_nest": lambda: model("nested").emmeans("b"),
    "outer_proportional": lambda: model("nested").emmeans("a", weights="proportional"),
    "inner_pairs": lambda: model("nested").emmeans("inner | a").pairs(),
    "deep": lambda: model("deep").emmeans("a"),
    "slash": lambda: model("slash").emmeans("a"),
    "slopes": lambda: model().emtrends("a", var="x"),
    "slope_pairs": lambda: model().emtrends("a", var="x").pairs(),
    "curve": lambda: model("curved").emtrends("a | x", var="x", at={"x": [2, 7]}),
    "by_logarithm": lambda: model("curved").emtrends("b", var="log(w)"),
    "of_logarithm": lambda: model("curved").emtrends("b", var="w"),
    "ratios": lambda: model("logged").emmeans("a", type="response").contrast("eff"),
    "custom_ratio": lambda: model("logged").emmeans("a", type="response").contrast({"own": [1, -0.5, -0.5, 0]}),
    "ratio_of_ratios": lambda: model("logged").emmeans("a * b", type="response").contrast("pairwise", interaction=True),
    "trials": lambda: model("trials").emmeans("a", weights="proportional", type="response"),
    "odds": lambda: model("trials").emmeans("a", type="response").contrast("consec", "sidak"),
}


@pytest.mark.parametrize("name", CASES)
def test_cases(name):
    assert_matches(CASES[name](), REFERENCES["cases"][name])


@pytest.mark.parametrize(
    ("family", "adjust"), [(family, adjust) for family, own in REFERENCES["families"].items() for adjust in own]
)
def test_each_family_with_each_adjustment(family, adjust):
    """R's multivariate t is random, to 0.001, and takes whole degrees of freedom. See test_multiplicity too."""
    table, expected = means().contrast(family, adjust), dict(REFERENCES["families"][family][adjust])
    if adjust == "mvt":
        np.testing.assert_allclose(table["p_value"], expected.pop("p_value"), atol=2e-3)
        for end in ("lower", "upper"):
            np.testing.assert_allclose((table[end] - expected.pop(end)) / table["std_error"], 0, atol=0.02)
    assert_matches(table, expected)


def test_dunnett_with_kenward_rogers_covariance():
    table = model().emmeans("a", ddf="kenward-roger").contrast("trt.vs.ctrl")
    expected = REFERENCES["cases"]["kenward_roger"]
    np.testing.assert_allclose(table["std_error"], expected["std_error"], 2e-4)
    np.testing.assert_allclose(table["p_value"], expected["p_value"], atol=2e-3)


@pytest.mark.parametrize("side", REFERENCES["sides"])
def test_left_sides(side):
    assert_matches(lmer(f"{side} ~ a").emmeans("a", type="response"), REFERENCES["sides"][side])


def test_polynomials():
    for count, expected in enumerate(REFERENCES["polynomials"], 2):
        np.testing.assert_array_equal(FAMILIES["poly"].weights(Members("x" * count)).matrix, expected)


@pytest.mark.parametrize(
    ("case", "name", "by"),
    [("plain", "main", None), ("by", "main", "b"), ("trials", "trials", "c")]
    + [(name, name, None) for name in ("two", "gaps", "nested")],
)
def test_joint_tests(case, name, by):
    """emmeans rounds F to three decimals."""
    table, expected = model(name).joint_tests(by), REFERENCES["joint"][case]
    if by:
        table = table.iloc[np.argsort(table.groupby("term", sort=False).ngroup().to_numpy(), kind="stable")]
    assert table.index.get_level_values("term").tolist() == expected["term"]
    assert table["num_df"].tolist() == expected["num_df"]
    np.testing.assert_allclose(table["F"], expected["F"], 2e-4, 1e-3)
    if name != "trials":
        np.testing.assert_allclose(table["den_df"], expected["den_df"], 2e-4)
