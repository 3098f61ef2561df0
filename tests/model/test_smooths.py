"""Models with smooths beside mgcv, and beside dense formulas in which the smooth is part of the mean."""

import json
import pickle
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rmixed
from rmixed.errors import DataWarning, OptionError

R = json.loads((Path(__file__).parents[1] / "references" / "smooths.json").read_text())
DATA, NEW = (pd.DataFrame(R[name]) for name in ("data", "new"))
DATA["rank"] = pd.Categorical(DATA["rank"], ordered=True)
DATA["count"] = np.random.default_rng(0).poisson(np.exp(DATA["y"] / 3))
ONCE = rmixed.Control(starts=1)
POPULATION = {"re_form": "~0", "interval": "confidence"}


@pytest.fixture(scope="module")
def fit():
    return rmixed.lmer("y ~ arm + s(x) + (1 | g)", DATA)


@pytest.mark.parametrize("terms", R["fits"])
def test_curves_are_mgcvs(terms):
    fit, want = rmixed.lmer(f"y ~ {terms} + (1 | g)", DATA, control=ONCE), R["fits"][terms]
    table, at = fit.smooths("asymptotic"), fit.predict(NEW, ddf="asymptotic", **POPULATION)
    assert fit.converged and not fit.is_singular and table.index.tolist() == want["labels"]
    assert fit.sigma == pytest.approx(want["sigma"], 1e-4)
    assert_allclose(table["edf"], want["edf"], atol=5e-3)
    if not terms.startswith("s(hour"):  # mgcv tests a smooth without an unpenalised part as a random effect
        assert_allclose(table["statistic"], want["F"], 0.15)  # mgcv's has a cross term, whose sign is arbitrary
    assert_allclose(at["prediction"], want["prediction"], atol=2e-3)
    assert_allclose(at["std_error"], want["std_error"], 2e-3)


def test_a_cyclic_smooth_is_tested_as_a_random_effect():
    fit = rmixed.lmer('y ~ s(hour, bs = "cc") + (1 | g)', DATA)
    Z = fit.model_matrix("random").toarray()
    between, bends = (np.asarray(own)[0, 0] for own in fit.varcorr().values())
    inverse = np.linalg.inv(fit.sigma**2 * np.eye(240) + between * Z[:, :12] @ Z[:, :12].T)
    projection = inverse - np.outer(inverse.sum(0), inverse.sum(0)) / inverse.sum()
    information, scores = Z[:, 12:].T @ projection @ Z[:, 12:], Z[:, 12:].T @ projection @ DATA["y"]
    covariance = np.linalg.inv(information + np.eye(8) / bends)
    hat = covariance @ information
    want = [scores @ covariance @ scores / np.trace(hat), np.trace(hat) ** 2 / np.trace(hat @ hat)]
    assert_allclose(fit.smooths()[["statistic", "num_df"]].iloc[0], want, 1e-6)


def test_means_and_slopes_are_those_of_emmeans():
    fit = rmixed.lmer('y ~ arm + s(x, by = arm) + s(hour, bs = "cc")', DATA)
    found = {"means": fit.emmeans("arm", at={"x": 2}), "slopes": fit.emtrends("arm", "x", at={"x": 2})}
    for name, table in found.items():
        assert_allclose(table[["estimate", "std_error"]], pd.DataFrame(R[name]), 1e-3)
    assert fit.ngroups == {} and not fit.ranef()


def dense(fit, residual):
    """The columns of the mean, V⁻¹ without the smooth, and the penalty."""
    Z, covariances = fit.model_matrix("random").toarray(), fit.varcorr()
    X, groups = np.hstack([fit.model_matrix("fixed"), Z[:, 12:]]), np.asarray(covariances["g"])[0, 0]
    penalty = np.diag(np.append(np.zeros(len(fit.fixef())), 1 / np.diag(covariances["s(x)"])))
    return X, np.linalg.inv(residual + groups * Z[:, :12] @ Z[:, :12].T), penalty


@pytest.mark.parametrize("kind", ["weights", "residual", "poisson"])
def test_edf_is_a_trace_of_the_hat_matrix(kind):
    data = DATA.assign(w=np.linspace(0.5, 2, 240), unit=np.arange(240) // 3, visit=np.arange(240) % 3)
    if kind == "poisson":
        fit = rmixed.glmer("count ~ s(x) + (1 | g)", data, "poisson", control=ONCE)
        residual = np.diag(1 / fit.fitted())
    elif kind == "weights":
        fit = rmixed.lmer("y ~ s(x) + (1 | g)", data, weights="w")
        residual = np.diag(fit.sigma**2 / data["w"])
    else:
        fit = rmixed.lmer("y ~ s(x) + (1 | g)", data, residual="ar1(visit | unit)", control=ONCE)
        residual = np.kron(np.eye(80), fit.residual_covariance())
    X, inverse, penalty = dense(fit, residual)
    hat = np.linalg.solve(X.T @ inverse @ X + penalty, X.T @ inverse @ X)
    assert fit.smooths()["edf"].item() == pytest.approx(np.trace(hat) - 1, 1e-6)
    means = fit.emmeans("x", at={"x": [1.0, 4.0]})
    at = fit.predict({"x": [1.0, 4.0], "unit": [0, 1]}, type="link", **POPULATION)
    assert_allclose(means[["estimate", "std_error"]], at[["prediction", "std_error"]], 1e-6)


def test_a_sandwich_counts_the_penalty_as_further_clusters(fit):
    X, inverse, penalty = dense(fit, fit.sigma**2 * np.eye(240))
    bread = np.linalg.inv(X.T @ inverse @ X + penalty)
    beta = bread @ X.T @ inverse @ DATA["y"]
    scores = pd.DataFrame(X * (inverse @ (DATA["y"] - X @ beta))[:, None]).groupby(DATA["g"]).sum().to_numpy()
    meat = scores.T @ scores + np.diag(penalty @ beta) ** 2
    assert_allclose(fit.tidy("cr0")["std_error"], np.sqrt(np.diag(bread @ meat @ bread))[:3], 1e-6)


def test_a_smooth_is_part_of_the_mean(fit):
    mean, between = fit.predict(re_form="~0"), np.asarray(fit.varcorr()["g"])[0, 0]
    rest = between + fit.sigma**2
    assert fit.r2()["marginal"] == pytest.approx(mean.var() / (mean.var() + rest))
    assert fit.icc()["adjusted"] == pytest.approx(between / rest)
    assert fit.variance_shares(method="wald")["estimate"].to_dict() == pytest.approx(
        {"g": between / rest, "Residual": 1 - between / rest}
    )
    assert_allclose(fit.augment()["fitted_fixed"], mean)
    draws = np.asarray(fit.simulate(400, seed=0))
    assert np.abs(draws.mean(axis=1) - mean).max() < 4.5 * (rest / 400) ** 0.5
    assert fit.anova().loc["s(x)", "p_value"] == fit.drop1().loc["s(x)", "p_value"] == fit.smooths()["p_value"].item()
    assert fit.ngroups == {"g": 12} and list(fit.ranef()) == ["g"]


def test_ranova_tests_a_smooth_against_its_line(fit):
    line = rmixed.lmer("y ~ arm + I((x - mean(x)) / sqrt(mean((x - mean(x))^2))) + (1 | g)", DATA)
    assert fit.ranova().loc["s(x)", "chisq"] == pytest.approx(line.criterion - fit.criterion, 1e-3)


def test_a_smooth_that_is_a_line_is_an_ordinary_result():
    data = DATA.assign(
        y=DATA["y"] - rmixed.lmer("y ~ s(z, fx = TRUE) + (1 | g)", DATA).predict(re_form="~0") + DATA["z"]
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit, line = (rmixed.lmer(f"y ~ {term} + (1 | g)", data) for term in ("s(z)", "z"))
    assert not fit.is_singular and "singular" not in str(fit.summary()) + str(fit.diagnose())
    assert fit.smooths()["edf"].item() == pytest.approx(1)
    assert_allclose(fit.smooths().iloc[:, 2:], line.anova(), 1e-3)
    assert_allclose(fit.predict(NEW, **POPULATION), line.predict(NEW, **POPULATION), 1e-3)


def test_the_slopes_of_a_tensor_products_criterion_are_its_differences():
    point = rmixed.lmer("y ~ te(x, z, k = 4) + (1 | g)", DATA, control=ONCE)._fit.point()
    point = point.criterion.evaluate(point.space.retract(np.array([0.1, -0.2, 0.15])))

    def value(step):
        return point.criterion.evaluate(point.space.retract(1e-4 * step)).value

    steps = np.eye(3)
    second = [[value(a + b) - value(a - b) - value(b - a) + value(-a - b) for a in steps] for b in steps]
    assert_allclose(point.hessian_matrix(), np.array(second) / 4e-8, 1e-3, 1e-3)


def test_the_curvature_beside_many_subjects_is_exact(monkeypatch):
    fit = rmixed.lmer(
        "y ~ s(x) + s(z) + (1 | id)", DATA.assign(id=np.lexsort([DATA["g"]]).argsort() // 2), control=ONCE
    )
    whole = fit._fit.point().hessian_matrix()
    monkeypatch.setattr("rmixed.linalg.factored._MOST_EFFECTS_WHOLE", 0)
    assert_allclose(fit._fit.point().hessian_matrix(), whole, 1e-4, 1e-4)


def test_each_subject_can_have_a_curve():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": np.tile(np.linspace(0, 3, 20), 15), "g": np.repeat(np.arange(15), 20)})
    level, slope, bend = rng.normal(size=(3, 15))[:, data["g"]]
    truth = level + slope * data["x"] + (1 + bend) * np.sin(2 * data["x"])
    data["y"] = truth + rng.normal(0, 0.2, 300)
    fit = rmixed.lmer('y ~ s(x) + s(x, g, bs = "fs", k = 6)', data, control=ONCE)
    assert fit.ngroups == {"g": 15} and fit.smooths().index.tolist() == ["s(x)"]
    assert np.std(fit.fitted() - truth) < 0.2 * (6 / 20) ** 0.5 * 1.2
    assert_allclose(fit.predict(data[:3].assign(g=99), allow_new_levels=True), fit.predict(data[:3], re_form="~0"))


def test_a_smooth_in_the_dispersion():
    rng = np.random.default_rng(2)
    data = DATA.assign(y=DATA["z"] + np.exp(np.sin(DATA["x"])) * rng.normal(size=240))
    fit = rmixed.glmer("y ~ z", data, "gaussian", dispersion="~ s(x, k = 5)", control=ONCE)
    table, means = fit.smooths(), fit.emmeans("x", at={"x": [1.5, 3.0, 4.5]}, component="dispersion")
    assert (
        table.index.tolist() == ["dispersion.s(x)"] and table["p_value"].item() < 1e-6 and 3 < table["edf"].item() < 4
    )
    assert (np.abs(means["estimate"] - 2 * np.sin([1.5, 3.0, 4.5])) < 3 * means["std_error"]).all()
    assert means["std_error"].between(0.1, 0.3).all()


def test_each_category_has_its_own_curve():
    data = DATA.assign(kind=pd.qcut(DATA["y"], 3, labels=["low", "mid", "high"]))
    fit = rmixed.glmer("kind ~ s(x, k = 5)", data, "categorical", control=ONCE)
    table, means = fit.smooths(), fit.emmeans("x", at={"x": [1.0, 4.0]}, component="response")
    assert table.index.tolist() == ["s(x)", "high.s(x)"] and table["edf"].between(1, 4).all()
    assert_allclose(means["estimate"], np.ravel(fit.predict({"x": [1.0, 4.0]}), "F"))


def test_a_table_of_models_shows_the_whole_smooth(fit):
    cells = rmixed.model_table(fit).to_frame().iloc[:, 0]
    assert cells["edf of s(x)"] == f"{fit.smooths()['edf'].item():.2f}***" and "s(x)" not in cells


def test_means_of_the_response_have_the_errors_of_predictions():
    fit = rmixed.glmer("count ~ s(x) + (1 | g)", DATA, "poisson", control=ONCE)
    means = fit.emmeans("x", at={"x": [1.0, 4.0]}, component="response")
    at = fit.predict({"x": [1.0, 4.0]}, type="response", **POPULATION)
    assert_allclose(means[["estimate", "std_error"]], at[["prediction", "std_error"]], 1e-5)


def test_a_parameter_of_a_nonlinear_model_can_be_a_smooth():
    noise = np.random.default_rng(3).normal(0, 0.1, 240)
    data = DATA.assign(y=(3 + np.sin(DATA["z"]) + DATA["g"].astype(int) / 20) * np.exp(-0.2 * DATA["x"]) + noise)
    options = {"start": {"a": 3, "b": 0.2}, "fixed": ["a ~ s(z, k = 6)", "b ~ 1"], "control": ONCE}
    fit = rmixed.nlmer("y ~ a * exp(-b * x) ~ a | g", data, **options)
    means = fit.emmeans("z", at={"z": [-1.0, 1.0]}, component="a")
    at = fit.predict({"x": [0.0, 0.0], "z": [-1.0, 1.0]}, **POPULATION)
    assert fit.smooths().index.tolist() == ["a.s(z)"]
    assert_allclose(means[["estimate", "std_error"]], at[["prediction", "std_error"]], 0.02)


def test_a_basis_that_is_too_small_is_warned_of():
    data = DATA.assign(y=DATA["y"] + 2 * np.sin(5 * DATA["x"]))
    with pytest.warns(DataWarning, match=r"pattern along s\(x\), so its k may be too small"):
        assert "k may be too small" in " ".join(str(rmixed.lmer("y ~ s(x, k = 6)", data).summary()).split())
    assert "too small" not in str(rmixed.lmer("y ~ s(x, k = 24)", data).summary())


def test_a_saved_model_keeps_its_basis(tmp_path):
    fit = rmixed.lmer('y ~ arm + te(x, z, bs = c("tp", "ps"), by = arm, k = 4) + (1 | g)', DATA, control=ONCE)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).smooths(), fit.smooths())
    fit.save(tmp_path / "bare.rmixed", data=False)
    bare = rmixed.load(tmp_path / "bare.rmixed")
    assert_allclose(bare.predict(NEW), fit.predict(NEW))
    assert "te(x,z):armb" in str(bare.summary())


def test_plots_show_the_curves_and_their_difference():
    fit = rmixed.lmer("y ~ arm + s(x, by = arm) + te(z, hour, k = 4)", DATA, control=ONCE)
    try:
        titles = [ax.get_title().split(", edf")[0] for ax in fit.plot("smooths").axes[:3]]
        x, drawn = fit.plot("smooths", difference=("b", "a")).axes[0].lines[-1].get_data()
    finally:
        plt.close("all")
    rows = pd.DataFrame({"x": x, "z": 0.0, "hour": 5.0})
    assert titles == ["s(x):arma", "s(x):armb", "te(z,hour)"]
    assert_allclose(drawn, fit.predict(rows.assign(arm="b")) - fit.predict(rows.assign(arm="a")), atol=1e-10)
    with pytest.raises(OptionError, match="needs a smooth of one column by a factor"):
        fit.plot("smooths", term="te(z,hour)", difference=("b", "a"))
