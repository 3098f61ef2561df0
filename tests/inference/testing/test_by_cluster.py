"""Sandwiches, between-within degrees of freedom and cluster=, and Kenward and Roger's method for unequal variances."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rmixed
from rmixed.inference.testing.groupings import clustered
from tests.inference.trial import DATA, MMRM, R


@pytest.mark.parametrize("ddf", ["cr0", "cr3", "between-within"])
def test_as_mmrm(ddf):
    fit, want = rmixed.mmrm(MMRM, DATA), R["mmrm"][ddf]
    assert_allclose(fit.tidy(ddf)[["std_error", "df"]].T, [want["std_error"], want["df"]], 1e-3)
    assert_allclose(fit.emmeans("arm", by="visit", ddf=ddf).pairs()["df"], want["pairs_df"], 1e-3)


def test_between_within_counts_each_nested_level_as_nlme():
    fit = rmixed.lmer("y ~ size + base + visit + (1 | site / id)", DATA)
    assert fit.tidy("between-within")["df"].tolist() == R["nested_df"]
    assert fit.anova(ddf="between-within")["den_df"].tolist() == R["nested_df"][1:4]
    assert (rmixed.lm("y ~ base", DATA).tidy("between-within")["df"] == len(DATA) - 2).all()
    counts = rmixed.glmer("count ~ size + (1 | site)", DATA, "poisson")
    assert counts.tidy("between-within").loc["size", "df"] == 10


@pytest.mark.parametrize("ddf", ["cr0", "cr2", "cr3"])
def test_regressions_as_the_sandwich_package(ddf):
    fits = {"lm": rmixed.lm("y ~ base + arm", DATA), "glm": rmixed.glm("count ~ base + arm", DATA, "poisson")}
    assert_allclose(fits["lm"].tidy(ddf, cluster="site")["std_error"], R["lm"][ddf], 1e-7)
    if ddf == "cr0":  # R corrects a glm's residuals in another way
        assert_allclose(fits["glm"].tidy(ddf, cluster="site")["std_error"], R["glm"][ddf], 1e-5)


def test_cr3_of_a_glm_is_the_jackknife_of_one_scoring_step():
    fit = rmixed.glm("count ~ base + arm", DATA, "poisson")
    roots = np.sqrt(fit.fitted().to_numpy())
    X, working = np.asarray(fit.model_matrix("fixed")) * roots[:, None], DATA["count"].to_numpy() / roots - roots
    steps = np.array([np.linalg.lstsq(X[at := DATA["site"] != s], working[at])[0] for s in DATA["site"].unique()])
    assert_allclose(fit.adjusted_vcov("cr3", cluster="site"), steps.T @ steps, 1e-5)


def test_rows_as_clusters_give_hc2():
    fit = rmixed.lm("y ~ base + arm", DATA.assign(row=range(len(DATA))))
    assert_allclose(fit.tidy(cluster="row")["std_error"], R["rows"], 1e-7)


def test_glmer_has_the_sandwich_of_its_working_model():
    fit = rmixed.glmer("count ~ base + arm + (1 | id)", DATA, "poisson")
    X, mean, ids = np.asarray(fit.model_matrix("fixed")), fit.fitted().to_numpy(), DATA["id"].to_numpy()
    residuals = np.log(mean) + (DATA["count"].to_numpy() - mean) / mean - X @ fit.fixef().to_numpy()
    values, axes = np.linalg.eigh(np.diag(1 / mean) + fit.theta[0] ** 2 * (ids[:, None] == ids))
    white = (axes / np.sqrt(values)) @ axes.T
    X, residuals = white @ X, white @ residuals
    bread, scores = np.linalg.inv(X.T @ X), []
    for at in DATA.groupby("site").indices.values():
        values, axes = np.linalg.eigh(np.eye(len(at)) - X[at] @ bread @ X[at].T)
        scores.append(bread @ X[at].T @ (axes / np.sqrt(values)) @ axes.T @ residuals[at])
    assert_allclose(fit.adjusted_vcov("cr2", cluster="site"), np.transpose(scores) @ scores, 1e-6)


def test_cluster_reaches_every_method():
    fit, by = rmixed.lmer("y ~ base + (1 | id)", DATA), {"cluster": "site"}
    (_, at_zero, *_), (_, error, df, _, p_value) = fit.tidy(**by).to_numpy()
    assert df < 11 < fit.tidy("cr2").loc["base", "df"]
    for table in fit.anova(**by), fit.drop1(**by), fit.joint_tests(**by), fit.contest("base", **by):
        assert_allclose(table["p_value"].iloc[-1], p_value)
    assert_allclose(fit.emtrends("1", "base", **by)["std_error"], error)
    assert_allclose(fit.emmeans("base", at={"base": 0}, **by)["std_error"], at_zero)
    assert_allclose(fit.predict({"base": [0]}, re_form="~0", interval="confidence", **by)["std_error"], at_zero)
    for shown in fit.summary(**by), rmixed.model_table(fit, **by):
        assert "12 levels of site" in " ".join(str(shown).split())
    assert pickle.loads(pickle.dumps(clustered("cr3", "site"))).column == "site"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": "visit"}, "levels of id lie in several levels of visit"),
        ({"cluster": "sight"}, "not among the model's data"),
        ({"cluster": "gappy"}, "gappy is missing"),
        ({"cluster": "one"}, "several clusters"),
        ({"cluster": [1, 2]}, "name of one column"),
        ({"cluster": "site", "ddf": "kenward-roger"}, "takes no cluster="),
    ],
)
def test_bad_clusters_are_refused(options, message):
    fit = rmixed.lmer("y ~ base + (1 | id)", DATA.assign(one=1, gappy=DATA["site"].mask(DATA["site"] == "s0")))
    with pytest.raises(rmixed.RmixedError, match=message):
        fit.tidy(**options)


def test_kenward_roger_for_two_variances_is_welchs_test():
    data = DATA[DATA["arm"] != "c"]
    want = stats.ttest_ind(*(part for _, part in data.groupby("arm")["y"]), equal_var=False)
    found = rmixed.lm("y ~ arm", data, dispersion="~ arm").tidy("kenward-roger").iloc[1]
    assert_allclose(found[["df", "p_value"]], [want.df, want.pvalue], 1e-5)


def test_kenward_roger_with_dispersion_is_that_of_the_same_covariance_written_otherwise():
    formula, data = "y ~ base + size + visit + (1 | id)", DATA.assign(w=1.0 + np.arange(len(DATA)) % 3)
    fit = rmixed.lmer(formula, data, dispersion="~ visit", weights="w")
    X, y, ids = np.asarray(fit.model_matrix("fixed")), data["y"].to_numpy(), data["id"].to_numpy()
    slopes = [1.0 * (ids[:, None] == ids), *(np.diag((data["visit"] == v) / data["w"]) for v in ("v1", "v2", "v3"))]
    gamma = fit.dispersion()["estimate"].to_numpy()
    variances = [(fit.sigma * fit.theta[0]) ** 2, *np.exp(gamma[0] + np.append(0, gamma[1:]))]
    inverse = np.linalg.inv(np.tensordot(variances, slopes, 1))
    phi = np.linalg.inv(X.T @ inverse @ X)
    P = inverse - inverse @ X @ phi @ X.T @ inverse
    W = np.linalg.inv([[y @ P @ a @ P @ b @ P @ y - np.trace(P @ a @ P @ b) / 2 for a in slopes] for b in slopes])
    bias = sum(W[i, j] * X.T @ inverse @ slopes[i] @ P @ slopes[j] @ inverse @ X for i, j in np.ndindex(4, 4))
    assert_allclose(fit.adjusted_vcov() - phi, 2 * phi @ bias @ phi, 1e-3, 1e-8)
