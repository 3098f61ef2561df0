"""A centred kinship with one record a line, whose likelihood has no maximum, beside a dense restricted criterion."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import rmixed

pytestmark = pytest.mark.filterwarnings("ignore::rmixed.SingularFitWarning")
N = 40


def trial(seed, noise=0.7):
    rng = np.random.default_rng(seed)
    markers = rng.binomial(2, 0.5, (8, 200)).repeat(5, axis=0)
    markers = np.where(rng.random(markers.shape) < 0.4, rng.binomial(2, 0.5, markers.shape), markers)
    merit = markers @ rng.normal(size=200)
    data = pd.DataFrame({"line": range(N), "x": rng.normal(size=N), "z": rng.normal(size=N), "block": np.arange(N) % 4})
    return data.assign(y=merit / merit.std() + noise * rng.normal(size=N)), rmixed.kinship(markers)


DATA, K = trial(0)


def fitted(right, data=DATA, kinship=K, **options):
    return rmixed.lmer(f"y ~ {right} + (1 | line)", data, related={"line": kinship}, **options)


def dense(data, kinship, narrow, wide, offset=0.0, sd=None):
    """The least of ν log r² + logdet H + logdet WᵀH⁻¹W, up to a constant; with `sd`, at that genetic deviation."""
    X, W, y = *(data.assign(one=1.0)[names].to_numpy() for names in (narrow, wide)), data["y"].to_numpy() - offset

    def criterion(log_ratio):
        inverse, degrees = np.linalg.inv(np.eye(N) + np.exp(log_ratio) * kinship.to_numpy()), N - len(wide)
        residuals = y - X @ np.linalg.solve(X.T @ inverse @ X, X.T @ inverse @ y)
        square = residuals @ inverse @ residuals
        variance = square / degrees if sd is None else sd**2 / np.exp(log_ratio)
        determinants = np.linalg.slogdet(W.T @ inverse @ W)[1] - np.linalg.slogdet(inverse)[1]
        return degrees * np.log(variance) + square / variance + determinants

    start = min(np.arange(-8.0, 14.0), key=criterion)
    return optimize.minimize_scalar(criterion, bounds=(start - 1, start + 1), method="bounded").fun


@pytest.mark.parametrize(
    ("kinship", "right", "unbounded"),
    [
        (K, "1", True),
        (K, "x + (1 | block)", True),
        (K, "x + (0 + x | line)", True),
        (K + 1e-3 * np.eye(N), "1", True),
        (K.round(4), "1", True),
        (K + 0.1, "1", False),
        (K + 0.3 * np.eye(N), "x", False),
    ],
)
def test_which_designs_are_unbounded(kinship, right, unbounded):
    assert fitted(right, kinship=kinship)._fit.gaussian.ml_is_unbounded == unbounded
    twice = pd.concat([DATA, DATA.assign(y=DATA["y"] + DATA["z"])])
    assert not fitted(right, twice, kinship)._fit.gaussian.ml_is_unbounded


def test_every_ratio_test_has_the_dense_statistic():
    null, full = fitted("1"), fitted("x")
    expected = dense(DATA, K, ["one"], ["one", "x"]) - dense(DATA, K, ["one", "x"], ["one", "x"])
    for table in (rmixed.anova(null, full), full.drop1(test="chisq")):
        assert table["chisq"].iloc[1] == pytest.approx(expected, abs=1e-4)
        assert "without bound" in " ".join(table.attrs["notes"])
    test = full.bootstrap_test(null, n=5, seed=1)
    assert test.statistic == pytest.approx(expected, abs=1e-4) and test.method == "REML"
    assert not test.n_failed and test.statistics.max() < 12
    power = full.power("x", fixef=0.0, test="chisq", n=10, seed=1)
    assert power["n_failed"].item() == 0 and power["power"].item() <= 0.2


def test_models_that_are_not_nested_share_one_criterion():
    wide, table = ["one", "x", "z"], rmixed.anova(fitted("x"), fitted("z"))
    expected = dense(DATA, K, ["one", "z"], wide) - dense(DATA, K, ["one", "x"], wide)
    assert table["deviance"].diff().iloc[1] == pytest.approx(expected, abs=1e-4)


def test_a_fit_by_maximum_likelihood_warns_and_is_tested_by_reml():
    with pytest.warns(rmixed.RmixedWarning) as caught:
        fit = fitted("x", REML=False)
        table = fit.ranova()
    assert "without bound" in str(caught[0].message)
    assert "has no maximum" in " ".join(rmixed.model_table([fit]).to_text().split())
    with pytest.warns(rmixed.RmixedWarning) as caught:
        rmixed.lmer_many("~ x + (1 | line)", DATA, ["y", "z"], related={"line": K}, REML=False)
    assert any("without bound" in str(found.message) for found in caught)
    assert table["chisq"].iloc[1] == pytest.approx(fitted("x").ranova()["chisq"].iloc[1], abs=1e-4)


def test_a_dispersion_formula_keeps_its_parameters():
    full = fitted("x", dispersion="~ z")
    assert full.drop1(test="chisq")["p_value"].iloc[1] == pytest.approx(full.tidy()["p_value"].iloc[1], abs=0.1)


@pytest.mark.parametrize(("seed", "noise"), [(0, 0.7), (1, 0.4), (2, 0.0), (3, 0.0)])
def test_limits_are_where_the_dense_criterion_rises_by_the_cutoff(seed, noise):
    data, kinship = trial(seed, noise)
    fit, wide = fitted("x", data, kinship), ["one", "x"]
    limits, goal = fit.confint(), dense(data, kinship, wide, wide) + stats.chi2.ppf(0.95, 1)
    assert limits.notna().all(axis=None) and limits.loc["sigma", "lower"] < fit.sigma < limits.loc["sigma", "upper"]
    for side in ("lower", "upper"):
        sd, _, mean, slope = limits[side]
        assert dense(data, kinship, ["x"], wide, mean) == pytest.approx(goal, abs=0.03)
        assert dense(data, kinship, ["one"], wide, slope * data["x"].to_numpy()) == pytest.approx(goal, abs=0.03)
        assert sd == 0 or dense(data, kinship, wide, wide, sd=sd) == pytest.approx(goal, abs=0.03)
