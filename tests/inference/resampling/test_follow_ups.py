"""The further tests of check(): their statistics beside R's, and what they find."""

import json
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rmixed
from rmixed.inference.resampling.patterns import Against, InSpace, InTime

REFERENCE = json.loads((Path(__file__).parents[2] / "references" / "ecology.json").read_text())
FIRST = pd.DataFrame(REFERENCE["data"])[:40]
SCORES = FIRST[["w", "x"]].to_numpy()


def statistics(pattern):
    return [statistic for statistic, _ in pattern.tests(SCORES).values()]


def test_the_statistics_are_those_of_lmtest_and_ape():
    rows, wanted = np.arange(40), REFERENCE["statistics"]
    assert_allclose(statistics(InTime("", rows, 0 * rows)), wanted["durbin_watson"], rtol=1e-6)
    assert_allclose(statistics(InSpace("", rows, FIRST[["x", "z"]].to_numpy(), ())), wanted["moran"], rtol=1e-5)


@pytest.mark.parametrize(("name", "terms"), [("f", "f"), ("z", "poly(rank, 3)")])
def test_a_trend_is_the_r_squared_of_a_regression(name, terms):
    codes, levels = pd.factorize(FIRST[name], sort=True)
    data = FIRST.assign(rank=FIRST.z.rank())
    wanted = [
        1 - rmixed.lm(f"v ~ {terms}", data.assign(v=v)).residuals().var() / v.var() for v in (data.w, data.w.abs())
    ]
    assert_allclose(statistics(Against(name, codes, levels, name == "f")), wanted)


@cache
def study():
    rng = np.random.default_rng(1)
    site, day = np.divmod(np.arange(480), 12)
    (east, north), x = rng.random((2, 40))[:, site], rng.normal(size=480)
    drift = rng.normal(0, 0.4, (40, 12)).cumsum(axis=1).ravel()
    data = pd.DataFrame({"site": site, "day": day, "east": east, "north": north, "x": x, "u": rng.random(480)})
    data["y"] = rng.poisson(np.exp(1 + 3 * east - 0.3 * x**2 + 0.7 * drift))
    return data.sample(frac=1, random_state=0)


@cache
def counts():
    return rmixed.glmer("y ~ x + (1 | site)", study(), "negative_binomial", control=rmixed.Control(starts=1))


def test_each_fault_is_found_and_the_usual_tests_are_unchanged():
    options = {"against": ["x", "u"], "time": "day", "within": "site", "places": ["east", "north"]}
    checks = counts().check(n=200, seed=0, **options)
    assert (checks.loc[["trend: x", "time: day", "space: east, north"], "p_value"] < 0.02).all()
    assert checks.loc["trend: u", "p_value"] > 0.05
    assert_allclose(checks[:4], counts().check(n=200, seed=0))
    assert sum("new effects" in note for note in checks.attrs["notes"]) == 1
    assert [ax.get_xlabel() for ax in checks.plot().axes[4:8]] == ["x", "u", "Quantile residual", "east"]
    plt.close("all")


def test_values_stand_for_names():
    named = counts().check(n=40, seed=0, against="u")
    for given in (study().u, {"u": study().u.to_numpy()}):
        pd.testing.assert_frame_equal(counts().check(n=40, seed=0, against=given), named)


def test_frequency_weights_count_as_rows():
    data = study()[:60].assign(w=np.tile([1, 3], 30))
    weighted = rmixed.glm("y ~ x", data, "poisson", weights="w")
    repeated = rmixed.glm("y ~ x", data.loc[data.index.repeat(data.w)], "poisson")
    assert_allclose(*(fit.check(n=40, seed=0, against="u")[4:] for fit in (weighted, repeated)), atol=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"against": "dya"}, "day"),
        ({"against": [1, 2]}, "each of the 480 rows"),
        ({"against": np.ones(480)}, "one value"),
        ({"against": study().u.where(study().day > 0)}, "missing or infinite in 40"),
        ({"against": study().u.sort_index()}, "order"),
        ({"within": "site"}, "Give time="),
        ({"time": ["day", "x"]}, "one column"),
        ({"time": study().day.astype(str)}, "no order"),
        ({"time": "day", "within": "u"}, "too few"),
        ({"places": study().day.astype(str)}, "numeric"),
        ({"places": study().day % 2}, "at least 4"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(rmixed.RmixedError, match=message):
        counts().check(n=40, **options)


@pytest.mark.parametrize("kind", ["residuals", "qq"])
def test_plots_of_a_hurdle_show_quantile_residuals(kind):
    fit = rmixed.glm("y ~ x", study(), "truncated_poisson", zero_inflation="~ 1")
    assert fit.plot(kind).axes[0].get_ylabel().startswith("Quantile")
    assert "Pearson" in fit.plot(kind, type="pearson").axes[0].get_ylabel()
    plt.close("all")
