"""Fits with related levels, several members a row, or known variances, against R and against dense formulas."""

import json
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import rmixed

R = json.loads((Path(__file__).parents[1] / "references" / "related.json").read_text())
RECORDS, PLOTS, STUDIES = (pd.DataFrame(R[name]) for name in ("records", "plots", "studies"))
PEDIGREE = rmixed.Pedigree(R["pedigree"])
A = PEDIGREE.relationship()
CENTRED = np.array(R["markers"]) - np.mean(R["markers"], axis=0)
K = pd.DataFrame(CENTRED @ CENTRED.T / 20, range(1, 61), range(1, 61))
RELATIONS = {"pedigree": PEDIGREE, "matrix": A, "precision": rmixed.Precision(np.linalg.inv(A), A.index)}
FORMULAS = {
    "animal": "y ~ x + (1 | animal) + (1 | pen)",
    "slopes": "y ~ x + (1 + x | animal) + (1 | pen)",
    "poisson": "k ~ x + (1 | animal)",
}
MEMBERS = "z ~ x + (1 | mm(first, second, weights = cbind(w1, w2)))"
SOME = RECORDS[(RECORDS["animal"] % 4 > 0) & (RECORDS.index < 200)]


@cache
def fitted(name):
    match name:
        case "pedigree":
            return rmixed.lmer(FORMULAS["animal"], SOME, related={"animal": PEDIGREE})
        case "kinship":
            return rmixed.lmer("y ~ x + (1 | line)", PLOTS, related={"line": K})
        case "members":
            return rmixed.lmer(MEMBERS, SOME)
    return rmixed.lmer("y ~ x + (1 | mm(animal, first))", SOME, related={"mm(animal, first)": PEDIGREE})


def dense(name):
    """y, X, Z, and each term's covariance between all the effects at a variance of 1."""
    fit, matrix = fitted(name), {"kinship": K, "members": np.eye(15)}.get(name, A)
    Z, size = fit.model_matrix("random").toarray(), len(matrix)
    parts = [np.zeros((Z.shape[1],) * 2), np.diag(np.arange(Z.shape[1]) >= size)]
    parts[0][:size, :size] = matrix
    y = (fit.fitted() + fit.residuals()).to_numpy()
    return y, fit.model_matrix("fixed").to_numpy(), Z, parts[: len(fit.varcorr())]


def restricted(y, X, V):
    """The REML criterion with the scale of V profiled out."""
    inverse, rest = np.linalg.inv(V), len(y) - X.shape[1]
    information, score = X.T @ inverse @ X, X.T @ inverse @ y
    square = y @ inverse @ y - score @ np.linalg.solve(information, score)
    logs = np.linalg.slogdet(V)[1] + np.linalg.slogdet(information)[1]
    return logs + rest * (1 + np.log(2 * np.pi * square / rest))


def assert_as_lme4(fit, want, slack=1):
    assert fit.converged
    assert fit.criterion == pytest.approx(want["criterion"], abs=1e-5 * slack)
    assert_allclose(fit.fixef(), want["fixef"], atol=1e-4 * slack)
    assert_allclose(fit.theta, want["theta"], atol=2e-4 * slack)
    assert_allclose(next(iter(fit.ranef().values())), want["modes"], atol=3e-4 * slack)


@pytest.mark.parametrize("kind", RELATIONS)
@pytest.mark.parametrize("name", FORMULAS)
def test_lme4_with_the_cholesky_factor_in_z(name, kind):
    related = {"animal": RELATIONS[kind]}
    if name == "poisson":
        assert_as_lme4(rmixed.glmer(FORMULAS[name], RECORDS, "poisson", related=related), R["fits"][name], 10)
    else:
        assert_as_lme4(rmixed.lmer(FORMULAS[name], RECORDS, related=related), R["fits"][name])


def test_lme4_with_the_memberships_in_z():
    assert_as_lme4(rmixed.lmer(MEMBERS, RECORDS), R["fits"]["members"])


@pytest.mark.parametrize(("solver", "used"), [("auto", "rotated"), ("superlu", "superlu")])
def test_rrblup_on_a_singular_kinship_with_lines_that_have_no_rows(solver, used):
    fit, want = fitted("kinship").refit(solver=solver), R["kinship"]
    assert fit.convergence.solver == used
    assert_allclose([fit.varcorr()["line"].iloc[0, 0], fit.sigma**2], [want["variance"], want["residual"]], rtol=1e-3)
    assert_allclose(fit.tidy()[["estimate", "std_error"]].T, [want["fixef"], want["se"]], rtol=1e-3)
    assert_allclose(fit.ranef()["line"].iloc[:, 0], want["modes"], atol=1e-3)


@pytest.mark.parametrize("name", ["pedigree", "kinship", "members", "related members"])
def test_dense_formulas(name):
    fit, (y, X, Z, parts) = fitted(name), dense(name)
    G = sum(part * block.iloc[0, 0] for part, block in zip(parts, fit.varcorr().values(), strict=True))
    V = Z @ G @ Z.T + fit.sigma**2 * np.eye(len(y))
    assert fit.criterion == pytest.approx(restricted(y, X, V), abs=1e-7)
    gain, effects = G @ Z.T @ np.linalg.inv(V), fit.ranef(cond_var=True).to_frame()
    assert_allclose(effects.iloc[:, -2], gain @ (y - X @ fit.fixef()), atol=1e-8)
    assert_allclose(effects["cond_sd"] ** 2, np.diag(G - gain @ Z @ G), atol=1e-8)
    assert fit.icc()["adjusted"] == pytest.approx(1 - len(y) * fit.sigma**2 / np.trace(V))
    shares = fit.variance_shares("Residual", method="wald", in_rows=True)
    assert shares["estimate"].item() == pytest.approx(1 - fit.icc()["adjusted"])
    hat = np.eye(len(y)) - fit.sigma**2 * (
        np.linalg.inv(V) @ (np.eye(len(y)) - X @ fit.vcov().to_numpy() @ X.T @ np.linalg.inv(V))
    )
    assert_allclose(fit.influence()["leverage"], np.diag(hat), atol=1e-8)
    draws = fit.simulate(3000, seed=0).to_numpy()
    assert np.abs(np.cov(draws) - V).max() < 0.15 * V.max()


def test_a_level_without_rows_is_predicted_with_its_error():
    fit, (y, X, Z, parts) = fitted("pedigree"), dense("pedigree")
    G = sum(part * block.iloc[0, 0] for part, block in zip(parts, fit.varcorr().values(), strict=True))
    W = np.hstack([X, Z])
    equations = W.T @ W / fit.sigma**2
    equations[2:, 2:] += np.linalg.inv(G)
    row = np.zeros(len(equations))
    row[[0, 1, 2 + 87, 2 + 90]] = 1
    table = fit.predict({"x": [1.0], "animal": [88], "pen": [1]}, interval="confidence")
    assert 88 not in SOME["animal"].to_numpy()
    assert table.iloc[0, 0] == pytest.approx(row @ np.linalg.solve(equations, W.T @ y) / fit.sigma**2)
    assert table["std_error"].item() ** 2 == pytest.approx(row @ np.linalg.solve(equations, row), rel=1e-6)


def test_heritability_has_the_interval_of_the_restricted_likelihood():
    fit, (y, X, Z, parts) = fitted("pedigree"), dense("pedigree")
    genetic, pens = (Z @ part @ Z.T for part in parts)

    def profile(share):
        def at(pen):
            return restricted(y, X, share * genetic + (1 - share) * (pen * pens + (1 - pen) * np.eye(len(y))))

        return optimize.minimize_scalar(at, bounds=(0, 0.99), method="bounded").fun - fit.criterion

    row = fit.heritability().loc["animal"]
    assert profile(row["estimate"]) == pytest.approx(0, abs=1e-6)
    assert_allclose([profile(row["lower"]), profile(row["upper"])], stats.chi2.ppf(0.95, 1), atol=2e-3)
    curvature = (profile(row["estimate"] + 0.01) + profile(row["estimate"] - 0.01)) / 0.01**2
    assert row["std_error"] == pytest.approx(np.sqrt(2 / curvature), rel=0.01)
    shares = fit.variance_shares({"both": ["animal", "pen"], "rest": "Residual"}, method="wald")
    assert_allclose(shares.loc["both", ["estimate", "lower"]], 1 - shares.loc["rest", ["estimate", "upper"]].to_numpy())


@pytest.mark.filterwarnings("ignore::rmixed.SingularFitWarning")
@pytest.mark.parametrize("seed", range(6))
def test_the_interval_of_a_share_reaches_zero_and_one(seed):
    rows = RECORDS[:90][:: 1 + seed % 2 * 2]
    noise, own = np.random.default_rng(seed).normal(size=(2, len(rows))), A.loc[rows["animal"], rows["animal"]]
    y = noise[0] + (seed % 3) * np.linalg.cholesky(own) @ noise[1]
    fit = rmixed.lmer("y ~ 1 + (1 | animal)", rows.assign(y=y), related={"animal": PEDIGREE})
    grid = np.linspace(0, 1, 201)
    rises = [restricted(y, np.ones((len(y), 1)), h * own + (1 - h) * np.eye(len(y))) - fit.criterion for h in grid]
    inside = grid[np.array(rises) < stats.chi2.ppf(0.95, 1)]
    assert min(rises) > -1e-4
    assert_allclose(fit.heritability()[["lower", "upper"]].iloc[0], inside[[0, -1]], atol=0.0051)


def test_a_matrix_on_another_scale_warns_and_in_rows_undoes_it():
    scaled = rmixed.lmer("y ~ x + (1 | line)", PLOTS, related={"line": 50 * K})
    with pytest.warns(rmixed.DataWarning, match="in_rows=True"):
        scaled.heritability(method="wald")
    assert_allclose(scaled.heritability(in_rows=True), fitted("kinship").heritability(in_rows=True), atol=1e-4)


def test_a_share_that_depends_on_the_mean_is_bootstrapped():
    fit = rmixed.glmer("k ~ x + (1 | animal)", SOME, "poisson", related={"animal": PEDIGREE})
    table = fit.heritability(n=5, seed=0, in_rows=True)
    assert table["estimate"].item() == pytest.approx(fit.icc()["adjusted"])
    with pytest.raises(rmixed.OptionError, match="bootstrap"):
        fit.heritability(method="profile")


def test_many_responses_on_one_kinship():
    responses = fitted("kinship").simulate(6, seed=1)
    responses.iloc[:4, 0] = np.nan
    many = rmixed.lmer_many("~ x + (1 | line)", PLOTS, responses, related={"line": K})
    for name in responses.columns[:3]:
        one = rmixed.lmer("y ~ x + (1 | line)", PLOTS.assign(y=responses[name]), related={"line": K})
        assert_allclose([many.glance().loc[name, "criterion"], many.model(name).criterion], one.criterion, atol=1e-6)
        assert_allclose(many.tidy().loc[name, "df"], one.tidy()["df"], rtol=1e-3)


@pytest.mark.parametrize("matrix", [K, A.iloc[:50, :50]], ids=["singular", "every line has rows"])
def test_weights_and_dispersion_beside_a_kinship(matrix):
    rows = PLOTS.assign(w=1 + PLOTS.index % 3, f=PLOTS.index % 2 > 0)
    for options in ({"weights": "w"}, {"dispersion": "~ f"}):
        fits = [
            rmixed.lmer("y ~ x + (1 | line)", rows, related={"line": matrix}, solver=s, **options)
            for s in ("auto", "superlu")
        ]
        assert fits[0].criterion == pytest.approx(fits[1].criterion, abs=1e-6)
        assert_allclose(*(fit.ranef(cond_var=True).cond_sd["line"] for fit in fits), rtol=1e-3)


@pytest.mark.parametrize("name", ["pedigree", "kinship", "members", "related members"])
def test_a_saved_model_keeps_its_relationships(name):
    fit = fitted(name)
    loaded = pickle.loads(pickle.dumps(fit))
    assert loaded.update(". ~ . - x").criterion == pytest.approx(fit.update(". ~ . - x").criterion)
    assert_allclose(loaded.simulate(1, seed=0), fit.simulate(1, seed=0))


def test_update_remembers_a_relationship_and_a_copy_of_the_factor_is_independent():
    fit = fitted("pedigree")
    assert fit.update(". ~ . - (1 | animal)").update(". ~ . + (1 | animal)").criterion == pytest.approx(fit.criterion)
    plain = rmixed.lmer(FORMULAS["animal"], SOME)
    assert fit.update(related=None).criterion == pytest.approx(plain.criterion)
    assert fit.update("y ~ x + (1 | factor(animal)) + (1 | pen)").criterion == pytest.approx(plain.criterion)


@pytest.mark.parametrize("method", ["REML", "ML"])
def test_metafor(method):
    fit = rmixed.lmer("yi ~ dose + (1 | lab / study)", STUDIES, weights="1 / vi", sigma=1, REML=method == "REML")
    want, X = R["meta"][method], fit.model_matrix("fixed")
    assert_allclose(fit.tidy()[["estimate", "std_error"]].T, [want["fixef"], want["se"]], rtol=1e-4)
    assert_allclose([block.iloc[0, 0] for block in fit.varcorr().values()][::-1], want["variances"], rtol=1e-3)
    assert fit.loglik + fit.reml * np.linalg.slogdet(X.T @ X)[1] / 2 == pytest.approx(want["loglik"], abs=1e-6)


def test_metafor_s_i_squared_and_its_profile_interval():
    fit = rmixed.lmer("yi ~ dose + (1 | study)", STUDIES, weights="1 / vi", sigma=1)
    shares = fit.variance_shares("study")
    assert_allclose(shares[["estimate", "lower", "upper"]].iloc[0], R["meta"]["simple"]["I2"], atol=1e-4)


def test_intervals_do_not_depend_on_the_matrix_s_scale():
    scaled, new = rmixed.lmer("y ~ x + (1 | line)", PLOTS, related={"line": 50 * K}), {"x": 1.0, "line": [3, 60, 99]}
    tables = [fit.predict(new, allow_new_levels=True, interval="prediction") for fit in (scaled, fitted("kinship"))]
    assert_allclose(*tables, rtol=1e-4)
    general = fitted("kinship").refit(solver="superlu").predict(new, allow_new_levels=True, interval="prediction")
    assert_allclose(general, tables[1], rtol=1e-4)


def test_the_command_reads_pedigrees_and_matrices(tmp_path, capsys, monkeypatch):
    from rmixed.cli import main

    monkeypatch.chdir(tmp_path)
    pd.DataFrame(R["pedigree"]).to_csv("pedigree.csv", index=False)
    A.to_csv("matrix.csv")
    SOME.to_csv("records.csv", index=False)
    STUDIES.to_csv("studies.csv", index=False)
    for option in ("--pedigree=animal=pedigree.csv", "--relationship=animal=matrix.csv"):
        assert not main(["fit", "records.csv", FORMULAS["animal"], option, "--save", "model.zip"])
        assert "levels of animal are related" in capsys.readouterr().out
        assert rmixed.load("model.zip").criterion == pytest.approx(fitted("pedigree").criterion)
    assert not main(
        ["fit", "studies.csv", "yi ~ dose + (1 | study)", "--weights=1/vi", "--sigma=1", "--save=model.zip"]
    )
    assert_allclose(rmixed.load("model.zip").fixef(), R["meta"]["simple"]["fixef"], rtol=1e-5)


@pytest.mark.parametrize("kind", ["pedigree", "matrix"])
def test_full_siblings_are_a_family_effect_in_every_test(kind):
    """With one row each, A is ½ within families and ½ on the diagonal alone: the same model in other parameters."""
    rows = RECORDS[:120].assign(child=np.arange(120) + 100, family=RECORDS["first"][:120])
    rows["y"] = (
        rows["x"]
        + np.random.default_rng(0).normal(0, 0.6, 16)[rows["family"]]
        + np.random.default_rng(1).normal(size=120)
    )
    pedigree = rmixed.Pedigree({"id": rows["child"], "sire": rows["family"], "dam": rows["family"] + 50})
    related = {"child": pedigree if kind == "pedigree" else pedigree.relationship()}
    animal, plain = rmixed.lmer("y ~ x + (1 | child)", rows, related=related), rmixed.lmer("y ~ x + (1 | family)", rows)
    for ddf in ("satterthwaite", "kenward-roger"):
        assert_allclose(animal.tidy(ddf), plain.tidy(ddf), rtol=1e-3)
    assert_allclose(animal.confint("beta_"), plain.confint("beta_"), atol=1e-4)
    assert_allclose(animal.ranova()["p_value"], plain.ranova()["p_value"], rtol=1e-4)
    assert_allclose(animal.heritability().iloc[0, :3], 2 * plain.variance_shares("family").iloc[0, :3], rtol=2e-3)
