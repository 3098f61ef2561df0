"""What follows a fit with correlated residuals, beside mmrm, emmeans, nlme and the dense formulas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import chi2

import rmixed
from rmixed.cli import main
from tests.mixed.linear.residuals.support import MEAN, TRIAL, WHOLE, R, dense_criterion, dense_effects, dense_residual

ONCE = rmixed.Control(starts=1)


@pytest.fixture(scope="module")
def us():
    return rmixed.mmrm(f"{MEAN} + us(visit | id)", WHOLE, control=ONCE)


@pytest.fixture(scope="module")
def crossed():
    return rmixed.lmer(f"{MEAN} + (1 | site) + (1 | rater)", TRIAL, residual="ar1(week | id)", control=ONCE)


def test_tests_and_means_are_those_of_mmrm(us):
    assert_allclose(us.residual_covariance(), R["covariance"], 1e-3)
    assert_allclose(us.tidy("kenward-roger")[["std_error", "df"]], R["kenward_roger"], 1e-3)
    assert_allclose(us.tidy("cr2")[["std_error", "df"]], R["cr2"], 1e-3)
    contrasts = us.emmeans("arm", by="visit", ddf="kenward-roger").pairs()
    assert_allclose(contrasts[["estimate", "std_error", "df"]], R["by_visit"], 1e-3, 1e-4)
    assert_allclose(us.anova(3, ddf="kenward-roger").loc["arm:visit", ["F", "den_df"]].tolist(), R["joint"], 1e-3)


def test_normalized_residuals_are_those_of_mmrm_and_nlme(us):
    assert_allclose(np.sort(us.residuals("normalized")), R["normalized"], atol=1e-3)
    site = rmixed.lmer(f"{MEAN} + (1 | site)", WHOLE.sort_values("day"), residual="sp_exp(day | id)", control=ONCE)
    assert_allclose(np.sort(site.residuals("normalized")), R["site"]["normalized"], atol=1e-3)


def test_missing_visits_are_predicted_as_by_mmrm(us):
    assert_allclose(us.predict(WHOLE, conditional=True), R["conditional"], atol=1e-3)
    missing = WHOLE["y"].isna()
    alone = us.predict(WHOLE[missing].drop(columns="y"), conditional=True)
    assert_allclose(alone, np.array(R["conditional"])[missing], atol=1e-3)
    renamed = WHOLE.assign(id="new " + WHOLE["id"])
    assert_allclose(us.predict(renamed, conditional=True), R["conditional"], atol=1e-3)


@pytest.mark.parametrize("conditional", [True, False])
def test_prediction_errors_are_those_of_kriging(crossed, conditional):
    everything = pd.concat([TRIAL, WHOLE[WHOLE["y"].isna()]])
    count, (site, rater) = len(TRIAL), (everything[name].to_numpy() for name in ("site", "rater"))
    residual = dense_residual(crossed, everything, "week")
    if not conditional:
        residual[:count, count:] = residual[count:, :count] = 0.0
    parts = crossed.varcorr()
    v = (
        residual
        + parts["site"].iloc[0, 0] * np.equal.outer(site, site)
        + parts["rater"].iloc[0, 0] * np.equal.outer(rater, rater)
    )
    x = (
        rmixed.lm("x ~ w + arm * visit", everything.assign(w=everything["x"], x=everything["day"]))
        .model_matrix("fixed")
        .to_numpy()
    )
    shares = np.linalg.solve(v[:count, :count], v[:count, count:]).T
    rest, beta = x[count:] - shares @ x[:count], crossed.fixef().to_numpy()
    variances = np.diag(v[count:, count:] - shares @ v[:count, count:] + rest @ crossed.vcov().to_numpy() @ rest.T)
    found = crossed.predict(everything[count:], interval="prediction", conditional=conditional, ddf="asymptotic")
    assert_allclose(found["prediction"], rest @ beta + shares @ TRIAL["y"], 1e-7)
    assert_allclose(found["std_error"], np.sqrt(variances), 1e-7)


def test_responses_that_would_change_the_random_effects_are_refused(crossed):
    with pytest.raises(rmixed.OptionError, match="the fit has not seen"):
        crossed.predict(WHOLE.fillna(0.0), conditional=True)


def test_kenward_roger_beside_random_terms_is_the_dense_formula(crossed):
    (z, g), x, residual = (
        dense_effects(crossed),
        crossed.model_matrix("fixed").to_numpy(),
        dense_residual(crossed, TRIAL, "week"),
    )
    lags = np.abs(np.subtract.outer(TRIAL["week"].to_numpy(), TRIAL["week"].to_numpy()))
    changes = [residual, residual * lags, z[:, :8] @ z[:, :8].T, z[:, 8:] @ z[:, 8:].T]
    v, y = residual + z @ g @ z.T, TRIAL["y"].to_numpy()
    inverse = np.linalg.inv(v)
    phi, t = np.linalg.inv(x.T @ inverse @ x), inverse @ x
    p = inverse - t @ phi @ t.T

    def criterion(step):
        moved = residual * np.exp(step[0] + step[1] * lags) + step[2] * changes[2] + step[3] * changes[3]
        return dense_criterion(moved + z @ g @ z.T, x, y, True)

    steps = 2e-4 * np.eye(4)
    differences = [
        [criterion(a + b) - criterion(a - b) - criterion(b - a) + criterion(-a - b) for a in steps] for b in steps
    ]
    w = 2 * np.linalg.inv(np.array(differences) / 16e-8)
    bias = sum(w[i, j] * t.T @ a @ p @ b @ t for i, a in enumerate(changes) for j, b in enumerate(changes))
    assert_allclose(crossed.adjusted_vcov(), phi + 2 * phi @ bias @ phi, 1e-5, 1e-9)


def test_simulated_noise_has_the_fitted_covariance(us):
    draws = us.simulate(3000, seed=1)
    subject = TRIAL[TRIAL["id"] == TRIAL.groupby("id").size().idxmax()].sort_values("visit").index
    assert_allclose(np.cov(draws.loc[subject]), us.residual_covariance(), 0.12)
    assert abs(np.corrcoef(draws.loc[subject[0]], draws.drop(subject).iloc[0])[0, 1]) < 0.06


def test_the_profile_of_a_correlation_reaches_the_chi_square_bound():
    fit = rmixed.mmrm("y ~ x + ar1(week | id)", TRIAL, REML=False, control=ONCE)
    lags, same = (
        np.abs(np.subtract.outer(*[TRIAL["week"].to_numpy()] * 2)),
        np.equal.outer(*[TRIAL["id"].to_numpy()] * 2),
    )
    x, y = fit.model_matrix("fixed").to_numpy(), TRIAL["y"].to_numpy()
    for rho in fit.confint("cor|Residual").iloc[0]:
        least = minimize(lambda s, rho=rho: dense_criterion(np.exp(s[0]) * rho**lags * same, x, y, False), [1.0]).fun
        assert least - fit.criterion == pytest.approx(chi2.ppf(0.95, 1), abs=0.01)


def test_structures_are_compared_by_their_likelihoods(us):
    table = rmixed.anova(us, us.update(residual="ar1h(visit | id)"), refit=False)
    criteria = [R["structures"][f"{name}(visit | id)"]["criterion"] for name in ("ar1h", "us")]
    assert_allclose(table[["chisq", "df"]].iloc[1], [criteria[0] - criteria[1], 5], atol=1e-3)


def test_a_subject_can_be_deleted():
    few = TRIAL[TRIAL["id"] < "s13"]
    fit = rmixed.mmrm("y ~ x + cs(visit | id)", few, control=ONCE)
    change = fit.update(data=few[few["id"] != "s03"]).fixef() - fit.fixef()
    assert fit.influence("id").loc["s03", "dfbeta_x"] == pytest.approx(change["x"], abs=1e-6)


def test_the_command_fits_and_saves(us, tmp_path, capsys):
    WHOLE.to_csv(tmp_path / "trial.csv", index=False)
    saved = str(tmp_path / "fit.rmixed")
    assert not main(["fit", str(tmp_path / "trial.csv"), MEAN, "--residual", "us(visit | id)", "--save", saved])
    assert "unstructured" in capsys.readouterr().out
    assert_allclose(rmixed.load(saved).residual_covariance(), us.residual_covariance(), 1e-5)
