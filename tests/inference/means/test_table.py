"""What is done with a table of means: own contrasts, sorting and filtering, letters and plots."""

import itertools
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rmixed
from rmixed.inference.means.letters import _letters
from tests.inference.means.support import DATA, lmer, model


@pytest.mark.parametrize(
    "weights",
    [
        {"own": pd.Series({"q": -1, "s": 0, "r": 0, "p": 1})},
        {"own": {"q": -1, "p": 1}},
        pd.DataFrame({"own": [-1, 1]}, ["q", "p"]),
    ],
)
def test_labelled_weights_are_matched_by_label(weights):
    means = model().emmeans("a | b")
    expected = means["estimate"].xs("p", level="a") - means["estimate"].xs("q", level="a")
    assert_allclose(means.contrast(weights)["estimate"], expected)
    assert_allclose(means.sort_values("estimate").contrast(weights)["estimate"].sort_index(), expected)


@pytest.mark.filterwarnings("error")
def test_bare_weights_on_several_factors_warn_of_the_order():
    means = model().emmeans("a * b")
    with pytest.warns(rmixed.RmixedWarning, match="order"):
        bare = means.contrast({"own": [1, -1] + [0] * 10})
    assert_allclose(bare["estimate"], means["estimate"].iloc[0] - means["estimate"].iloc[1])
    swapped = pd.Series([1, -1], pd.MultiIndex.from_tuples([("u", "p"), ("v", "p")], names=["b", "a"]))
    for weights in ({("p", "u"): 1, ("p", "v"): -1}, {"p u": 1, "p v": -1}, swapped):
        pd.testing.assert_frame_equal(means.contrast({"own": weights}), bare)


@pytest.mark.parametrize(
    "change",
    [
        lambda means: means.sort_values("estimate"),
        lambda means: means.iloc[::-1].reset_index(),
        lambda means: means.iloc[::-1].reset_index(drop=True),
        lambda means: means[["estimate"]].round(1).copy(),
        lambda means: pickle.loads(pickle.dumps(means.iloc[::-1])),
    ],
)
def test_a_changed_table_gives_the_same_families(change):
    means = model().emmeans("a")
    for family in ("pairwise", "poly"):
        pd.testing.assert_frame_equal(change(means).contrast(family), means.contrast(family))


def test_bare_weights_follow_the_rows_as_they_are_sorted():
    means = model().emmeans("a").sort_values("estimate")
    assert_allclose(means.contrast({"range": [-1, 0, 0, 1]})["estimate"], np.ptp(means["estimate"].to_numpy()))


def test_a_filtered_table_compares_the_rows_that_it_has():
    means = model().emmeans("a | b")
    kept = means.query("a != 'q'")
    pd.testing.assert_frame_equal(kept.pairs(), model().emmeans("a | b", at={"a": ["p", "r", "s"]}).pairs())
    pd.testing.assert_frame_equal(means.loc["v"].pairs(), means.pairs().loc[["v"]], check_frame_type=False)


def test_contrasts_can_be_compared_again():
    means = model().emmeans("a | b", at={"a": ["p", "q"]})
    again = means.pairs().pairs("none", by=[])
    assert_allclose(again["p_value"], means.contrast(interaction="pairwise", by=[])["p_value"])


def test_nesting_is_stated_and_can_be_turned_off():
    assert "inner is nested in a." in model("nested").emmeans("a").attrs["notes"]
    assert model("nested").emmeans("inner").index[:4].tolist() == [("p", "p1"), ("p", "p2"), ("p", "p3"), ("q", "q1")]
    assert model("slash").emmeans("a", nesting=False)["estimable"].tolist() == [True, False, True, True]


def test_an_empty_cell_has_no_weights():
    means = lmer("y ~ a + b", subset="full").emmeans("b | a", weights="cells")
    assert means.index[~means["estimable"]].tolist() == [("q", "v")]
    assert means.pairs()["estimable"].sum() == 10


def test_slopes_do_not_depend_on_the_covariates_origin_or_unit():
    moved = lmer("y ~ a * (z + I(z^2))", DATA.assign(z=50 + DATA["x"] / 10)).emtrends("a", var="z")
    assert_allclose(moved["estimate"] / 10, lmer("y ~ a * poly(x, 2)").emtrends("a", var="x")["estimate"], 1e-4)


def test_uneven_levels_are_no_ground_for_polynomials():
    with pytest.warns(rmixed.RmixedWarning, match="equal steps"):
        model().emmeans("x", at={"x": [1, 2, 8]}).contrast("poly")


def test_means_share_a_letter_exactly_if_they_do_not_differ():
    means = model().emmeans("a | b").sort_values("estimate")
    letters, tails = means.cld(0.1)["group"], means.pairs()["p_value"]
    assert (tails < 0.1).any()
    for (b, pair), p in tails.items():
        first, second = (set(letters[b, a]) for a in pair.split(" - "))
        assert bool(first & second) == (p >= 0.1)
    assert letters.iloc[0].startswith("a") and means.cld(reverse=True)["group"].iloc[-1].startswith("a")
    assert model("gaps").emmeans("a").cld()["group"]["q"] == ""


def test_letters_of_any_pattern_of_differences():
    rng, pairs = np.random.default_rng(0), list(itertools.combinations(range(7), 2))
    for _ in range(50):
        different = [pair for pair in pairs if rng.random() < 0.4]
        letters = _letters(rng.random(7), different)
        assert all(letters) and [(i, j) for i, j in pairs if not set(letters[i]) & set(letters[j])] == different


def test_plots_show_the_tables_numbers():
    means = model().emmeans("a | b")
    figure = means.cld().plot()
    assert [ax.get_title() for ax in figure.axes] == ["b = u", "b = v", "b = w"]
    assert_allclose(figure.axes[1].lines[0].get_xdata(), means.loc["v", "estimate"])
    assert [text.get_text() for text in figure.axes[1].texts] == means.cld().loc["v", "group"].tolist()
    (ax,) = means.plot("interaction", x="b").axes
    assert_allclose(ax.lines[2].get_ydata(), means["estimate"].xs("r", level="a"))
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["p", "q", "r", "s"]
    assert len(means.plot(y="estimate", kind="bar").patches) == len(means.plot.bar(y="estimate").patches) == 12
    plt.close("all")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda means: means.contrast("pairwize"), "Did you mean 'pairwise'"),
        (lambda means: means.contrast("consec", "tukey"), "only for all pairs"),
        (lambda means: means.contrast("consec", ref="p"), "have none"),
        (lambda means: means.contrast("trt.vs.ctrl", ref="z"), "not among"),
        (lambda means: means.contrast({"own": {"z": 1}}), "not among"),
        (lambda means: means.contrast([1, -1, 0, 0]), "a dict"),
        (lambda means: means.contrast("poly", by="x"), "in by"),
        (lambda means: means.contrast(interaction=["poly", "eff"]), "one for each"),
        (lambda means: means.iloc[1:].contrast(interaction="poly", by=[]), "all their combinations"),
        (lambda means: means.sort_values("estimate").contrast({"own": [1, -1, 0, 0]}), "same order"),
        (lambda means: pd.concat([means, means]).pairs(), "cannot be matched"),
        (lambda means: means.rename(index=str.upper).pairs(), "cannot be matched"),
        (lambda means: means.cld(5), "between 0 and 1"),
        (lambda means: means.plot("interaction", x="c"), "x must be"),
        (lambda _: model().emtrends("a", var="b"), "numeric covariate"),
        (lambda _: model("curved").emtrends("a", var="poly(x, 2)"), "var must be"),
        (lambda _: lmer("y ~ a").joint_tests("a"), "no term to test"),
    ],
)
def test_bad_arguments(call, words):
    with pytest.raises(rmixed.OptionError, match=words):
        call(model().emmeans("a | b"))


def test_letters_do_not_overwrite_a_factor_named_group():
    means = lmer("y ~ group", DATA.assign(group=DATA["a"])).emmeans("group")
    table = means.reset_index().cld()
    assert table["group"].tolist() == list("pqrs") and table[".group"].tolist() == means.cld()["group"].tolist()
