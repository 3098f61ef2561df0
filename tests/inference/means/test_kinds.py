"""In every kind of model, means and slopes are averages of predictions, and joint tests are type 3 tests."""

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
        with pytest.raises(rmixed.OptionError, match="latent scale"):
            fit.emmeans("a", type="response")
    else:
        mapped, predictors = fit.emmeans("a", type="response"), at_zero.to_numpy()
        assert_allclose(mapped["estimate"], fit._fit.mean(predictors))
        assert_allclose(mapped["std_error"], means["std_error"] * np.abs(fit._fit.mean_slope(predictors)))
