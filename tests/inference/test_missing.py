"""Imputations against the normal distribution's conditional moments, and their pooling against mice and emmeans."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rmixed
from rmixed.inference.missing import imputation
from tests.inference.trial import DATA, MMRM, R


@pytest.fixture(scope="module")
def fit():
    return rmixed.mmrm(MMRM, DATA)


@pytest.fixture(scope="module")
def planned(fit):
    """With a row for every visit, and one gap between two visits that were made."""
    table = fit.impute(1, seed=0)[0]
    table.loc[len(DATA) :, "y"] = np.nan
    table.loc[DATA.index[(DATA["visit"] == "v3") & (DATA["arm"] == "b")][0] - 1, "y"] = np.nan
    return table


def held_draws(fit, monkeypatch, **options):
    """With the variances held at their estimates, and noise that is zero and then each unit vector in turn."""

    class Noise:
        def __init__(self, seed):
            self.place = seed.spawn_key[0] - 1

        def standard_normal(self, size):
            self.place -= size
            return 1.0 * (np.arange(size) == self.place + size)

    monkeypatch.setattr(imputation, "_parameter_draws", lambda fit, count, entropy: [fit] * count)
    monkeypatch.setattr(imputation.np.random, "default_rng", Noise)
    count, gaps = options.pop("count"), imputation.gaps_of(fit._fit)
    return imputation.imputations(fit._fit, gaps, count, 0, options.get("reference"), options.get("visit"))


def dense(fit, table):
    """X and the covariance of all the planned rows."""
    X = np.asarray(
        rmixed.lm("count ~ base + arm * visit", table.assign(count=np.arange(len(table)))).model_matrix("fixed")
    )
    ids, visits = table["id"].to_numpy(), table["visit"].to_numpy()
    if not fit.ngroups:
        return X, fit.residual_covariance().loc[visits, visits].to_numpy() * (ids[:, None] == ids)
    return X, fit.sigma**2 * (np.eye(len(ids)) + fit.theta[0] ** 2 * (ids[:, None] == ids))


@pytest.mark.parametrize("fitter", [rmixed.mmrm, rmixed.lmer])
def test_draws_have_the_conditional_moments(planned, monkeypatch, fitter):
    table = planned[planned["id"] < "p19"]
    fit = fitter(MMRM if fitter is rmixed.mmrm else "y ~ base + arm * visit + (1 | id)", table)
    (X, V), y, m = dense(fit, table), table["y"].to_numpy(), table["y"].isna().to_numpy()
    A, beta = V[m][:, ~m] @ np.linalg.inv(V[~m][:, ~m]), fit.fixef().to_numpy()
    mean, *moved = held_draws(fit, monkeypatch, count=len(y) + 19)
    assert_allclose(mean, X[m] @ beta + A @ (y - X @ beta)[~m], 1e-8)
    root, rest = moved - mean, X[m] - A @ X[~m]
    assert_allclose(root.T @ root, V[m][:, m] - A @ V[~m][:, m] + rest @ fit.vcov().to_numpy() @ rest.T, 0, 1e-7)


def test_jump_to_reference_has_the_references_mean_and_regression(planned, monkeypatch):
    fit = rmixed.mmrm("y ~ base + arm * visit + us(visit | arm / id)", planned)
    at_random, jumped = (held_draws(fit, monkeypatch, count=1, reference=own)[0] for own in (None, {"arm": "a"}))
    table = planned.assign(own=fit.predict(planned), other=fit.predict(planned.assign(arm="a")), want=planned["y"])
    table.loc[table["y"].isna(), "want"], V = at_random, np.asarray(fit.residual_covariance()["a"])
    for _, rows in table.sort_values("visit").groupby("id"):
        k = np.flatnonzero(rows["y"].notna())[-1] + 1
        carried = V[k:, :k] @ np.linalg.solve(V[:k, :k], (rows["y"] - rows["own"]).iloc[:k]) if k < 3 else 0.0
        table.loc[rows.index[k:], "want"] = rows["other"].iloc[k:] + carried
    assert_allclose(jumped, table["want"][table["y"].isna()], 1e-8)
    assert np.abs(jumped - at_random).max() > 0.5


def test_missed_visits_get_rows_and_shifts(fit):
    before = DATA.copy()
    first, second = fit.impute(2, seed=3)
    pd.testing.assert_frame_equal(DATA, before)
    assert len(first) == 144 and first.drop(columns="count").notna().all(axis=None)
    assert (first.groupby("id")[["arm", "base", "site"]].nunique() == 1).all(axis=None)
    assert (first["y"] == second["y"]).tolist() == (first.index < len(DATA)).tolist()
    for delta in {"arm": {"b": 2}}, {"b": 2}:
        moved = fit.impute(1, seed=3, delta=delta)[0]["y"] - first["y"]
        assert_allclose(moved, 2 * ((first["arm"] == "b") & (first.index >= len(DATA))), 0, 1e-12)


def test_a_transformed_response_is_mapped_back_and_a_subset_holds(planned):
    options = {"seed": 1, "delta": "size", "reference": "a", "visit": "visit"}
    logs = rmixed.lmer("y ~ arm + (1 | id)", planned[planned["site"] != "s0"].eval("y = log(y)")).impute(1, **options)
    found = rmixed.lmer("log(y) ~ arm + (1 | id)", planned, subset=planned["site"] != "s0").impute(1, **options)
    assert_allclose(np.log(found[0]["y"]), logs[0]["y"], 1e-6)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda d: rmixed.lmer("y ~ arm + (1 | id)", DATA).impute(), "nothing to impute"),
        (lambda d: rmixed.glm("count ~ arm", d, "poisson").impute(), "normal responses"),
        (lambda d: rmixed.lm("y ~ arm", d, weights=np.ones(144)).impute(), "as an array"),
        (lambda d: rmixed.lm("y ~ arm", d).impute(delta={"z": 1}), "none of"),
        (lambda d: rmixed.lm("y ~ arm", d).impute(delta=np.nan), "finite"),
        (lambda d: rmixed.lmer("y ~ arm + (1 | id)", d).impute(reference="a"), "visit='week'"),
        (lambda d: rmixed.mmrm(MMRM, d).impute(reference="v1"), "visit changes"),
        (lambda d: rmixed.mmrm(MMRM, d.replace("v3", "v10")).impute(reference="a"), "order of time"),
        (lambda d: rmixed.pool([d, d]), "Fit each table"),
        (lambda d: rmixed.pool(rmixed.lm("y ~ arm", d)), "two or more"),
        (lambda d: rmixed.pool([rmixed.lm("y ~ arm", d), rmixed.lm("y ~ base", d)]), "one model"),
    ],
)
def test_what_cannot_be_done_says_why(planned, call, words):
    with pytest.raises(rmixed.RmixedError, match=words):
        call(planned)


def test_pooling_as_mice_and_emmeans():
    formulas = ["y ~ base + arm", "y ~ arm + base"] * 2
    fits = [rmixed.lm(formula, DATA.assign(y=y)) for formula, y in zip(formulas, R["imputed"], strict=True)]
    pooled, want = pickle.loads(pickle.dumps(rmixed.pool(fits))), R["pooled"]
    assert_allclose(pooled.tidy()[["estimate", "df"]].T, [want["estimate"], want["df"]], 1e-6)
    assert_allclose([pooled.tidy()["std_error"] ** 2, np.diag(pooled.vcov())], [want["t"]] * 2, 1e-6)
    pairs, want = pooled.emmeans("arm").pairs("none"), R["pooled_pairs"]
    assert_allclose(pairs[["estimate", "std_error", "df"]].T, [want["estimate"], want["SE"], want["df"]], 1e-6)


def test_pooled_slopes_do_not_depend_on_how_each_fit_scales_an_imputed_predictor():
    tables = [DATA.assign(x=x) for x in R["imputed"]]
    plain, scaled = (rmixed.pool(rmixed.glm(f"count ~ {x}", d, "poisson") for d in tables) for x in ("x", "scale(x)"))
    columns = ["estimate", "std_error", "df"]
    assert_allclose(scaled.emtrends("1", "x")[columns], plain.tidy()[columns][1:], 1e-5)


def test_a_tipping_point_is_where_pooling_by_hand_reaches_the_level(planned):
    fit = rmixed.lm("y ~ base + arm", planned)
    table = fit.tipping_point("armc", [0, -2, 2, 4, -4], {"arm": "c"}, n=4, seed=1)
    assert table.index.is_monotonic_increasing and table["significant"].nunique() == 2
    pooled = rmixed.pool(fit.update(data=d) for d in fit.impute(4, seed=1, delta={"c": table.point}))
    assert pooled.tidy().loc["armc", "p_value"] == pytest.approx(0.05, abs=0.005)
    assert "arm c" in table.plot().axes[0].get_xlabel()
    coarse = fit.tipping_point("armc", [-30, 30], {"arm": "c"}, n=4, seed=1)
    assert coarse["significant"].all() and -30 < coarse.point < 30
