"""In every kind of model, means and slopes are averages of predictions, and joint tests are type 3 tests."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rmixed
from tests.inference.means.support import DATA

FRAME = DATA.assign(
    z=DATA["x"] - DATA["x"].mean(),
    grade=pd.cut(DATA["y"], [0, 10, 11, 12.5, 20], labels=list("DCBA")),
    sparse=DATA["count"] * (DATA["n"] % 4 > 0),
    positive=DATA["count"] + 1,
    share=(DATA["s"] + 0.5) / (DATA["n"] + 1),
)
RIGHT = "~ a * z + b + (1 | g)"
KINDS = {
    "no random term": lambda: rmixed.lm("y ~ a * z + b", FRAME),
    "cloglog": lambda: rmixed.glm("two ~ a * z + b", FRAME, "binomial", link="cloglog"),
    "cauchit": lambda: rmixed.glm("two ~ a * z + b", FRAME, "binomial", link="cauchit"),
    "sqrt": lambda: rmixed.glm("count ~ a * z + b", FRAME, "poisson", link="sqrt"),
    "inverse gaussian": lambda: rmixed.glm("y ~ a * z + b", FRAME, "inverse_gaussian"),
    "beta": lambda: rmixed.glmer(f"share {RIGHT}", FRAME, "beta"),
    "ordinal": lambda: rmixed.glmer(f"grade {RIGHT}", FRAME, "cumulative"),
    "inflated": lambda: rmixed.glmer(f"sparse {RIGHT}", FRAME, "poisson", zero_inflation="~ c"),
    "truncated": lambda: rmixed.glmer(f"positive {RIGHT}", FRAME, "truncated_poisson"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_means_slopes_and_tests(kind):
    fit = KINDS[kind]()
    grid = pd.MultiIndex.from_product([list("pqrs"), list("uvw")], names=["a", "b"]).to_frame(index=False)
    at_zero, at_one = (
        fit.predict(grid.assign(z=z), re_form="~0", type="link").groupby(grid["a"]).mean() for z in (0, 1)
    )
    means = fit.emmeans("a")
    assert_allclose(means["estimate"], at_zero - (fit.fixef()[:3].mean() if kind == "ordinal" else 0))
    assert_allclose(fit.emtrends("a", "z")["estimate"], at_one - at_zero, atol=1e-9)
    assert_allclose(fit.joint_tests()["F"], fit.anova()["F"], 1e-6)
    assert_allclose(fit.augment()["fitted"], fit.fitted())
    assert ("before zeros" in repr(means)) == (kind in ("inflated", "truncated"))
    if kind == "ordinal":
        chances = fit.predict(grid.assign(z=0), re_form="~0").groupby(grid["a"]).mean()
        assert_allclose(fit.emmeans("a", type="response")["estimate"], chances.unstack())
    else:
        mapped, predictors = fit.emmeans("a", type="response"), at_zero.to_numpy()
        assert_allclose(mapped["estimate"], fit._fit.mean(predictors))
        assert_allclose(mapped["std_error"], means["std_error"] * np.abs(fit._fit.mean_slope(predictors)))


@pytest.mark.parametrize(("link", "random"), [("logit", " + (1 | g)"), ("cloglog", "")])
def test_chances_of_categories_are_emmeans(link, random):
    expected = json.loads((Path(__file__).parents[2] / "references" / "categories.json").read_text())[link]
    fitter = rmixed.glmer if random else rmixed.glm
    fit = fitter(f"grade ~ a * two + b + x{random}", FRAME, "cumulative", link=link)
    means = fit.emmeans("a", type="response", weights="proportional")
    assert means.index[:2].tolist() == [("D", "p"), ("D", "q")]
    for name, table in {"means": means, "pairs": means.pairs()}.items():
        assert_allclose(table[list(expected[name])], pd.DataFrame(expected[name]), 2e-3, 1e-4)


@pytest.mark.filterwarnings("ignore::rmixed.RankDeficiencyWarning")
def test_chances_that_need_an_empty_cell_are_not_estimable():
    fit = rmixed.glm("grade ~ a * b + offset(z / 9)", FRAME, "cumulative", subset="full")
    chances = fit.emmeans("a", type="response")["estimate"].unstack()
    assert chances.columns[chances.isna().any()].tolist() == ["q"]
    assert_allclose(chances.drop(columns="q").sum(), 1)
    assert fit.emmeans("a", type="response", weights="cells")["estimable"].all()
