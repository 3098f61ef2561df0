"""A table of frequencies gives what its observations would give, row by row."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rmixed

pytestmark = pytest.mark.filterwarnings("ignore::rmixed.SingularFitWarning")


def both_ways(response, family):
    """The fits to a table of frequencies, and to the same table with each row repeated."""
    rng = np.random.default_rng(3)
    g, x = np.repeat(np.arange(10), 40), np.tile([0, 1], 200)
    table = pd.DataFrame({"g": g, "x": x, "c": rng.poisson(np.exp(0.3 * x + rng.normal(0, 0.5, 10)[g])).clip(0, 5)})
    table = table.value_counts().rename("w").sort_index().reset_index()
    formula = f"{response} ~ x + (1 | g)"
    repeated = table.loc[table.index.repeat(table["w"])]
    return rmixed.glmer(formula, table, family, weights="w"), rmixed.glmer(formula, repeated, family)


@pytest.mark.parametrize(("response", "family"), [("c", "poisson"), ("cbind(c, 5 - c)", "binomial")])
def test_each_copy_gets_its_own_response(response, family):
    calls = [
        lambda fit: fit.overdispersion(),
        lambda fit: fit.r2(),
        lambda fit: fit.bootstrap(3, seed=1).estimates,
        lambda fit: fit.bootstrap(2, seed=1, statistic=lambda m: m.drop1(test="chisq")["chisq"].dropna()).estimates,
        lambda fit: fit.bootstrap_test(". ~ . - x", 2, seed=1).statistics,
        lambda fit: fit.check(n=50, seed=1),
        lambda fit: fit.power("x", n=4, seed=1),
    ]
    weighted, repeated = both_ways(response, family)
    for call in calls:
        assert_allclose(call(weighted), call(repeated), rtol=1e-3, atol=1e-5)
    for call in (weighted.simulate, lambda: weighted.residuals("quantile")):
        with pytest.raises(rmixed.OptionError, match=r"weights .* several observations"):
            call()


def test_copies_of_binary_outcomes_are_simulated_as_proportions():
    weighted, repeated = both_ways("I(c > 1)", "binomial")
    assert_allclose(weighted.check(n=50, seed=1), repeated.check(n=50, seed=1), rtol=1e-3)
    spread = weighted.bootstrap(60, seed=1).estimates["x"].std()
    assert spread == pytest.approx(np.sqrt(repeated.vcov().loc["x", "x"]), rel=0.3)
    assert weighted.simulate(seed=1).iloc[:, 0].between(0, 1, "neither").any()


def test_weights_that_are_not_whole_cannot_be_simulated():
    fit = both_ways("c", "poisson")[0].update(weights="w / 3")
    for call in (fit.simulate, fit.bootstrap, fit.check, lambda: fit.power("x")):
        with pytest.raises(rmixed.OptionError, match="not a whole number"):
            call()
