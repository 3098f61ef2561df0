"""A random term with a level for each row beside correlated residuals, against V formed whole."""

import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, solve_triangular

import rmixed

pytestmark = pytest.mark.filterwarnings("error")

POWERS, ONCE = {"sp_exp": 1, "sp_gau": 2}, rmixed.Control(starts=1)


def series(subjects=8, visits=25, seed=1):
    """So many visits within one range that the Gaussian correlations alone are singular."""
    rng = np.random.default_rng(seed)
    t = np.tile(np.sort(rng.uniform(0, 10, visits)), (subjects, 1))
    root = np.linalg.cholesky(np.exp(-(((t[0, :, None] - t[0]) / 3) ** 2)) + 0.3 * np.eye(visits))
    y, row = rng.normal(size=t.shape) @ root.T + 0.2 * t, np.arange(t.size)
    return pd.DataFrame(
        {"id": row // visits, "row": row, "t": t.ravel(), "y": y.ravel(), "w": rng.uniform(1, 2, t.size)}
    )


class Textbook:
    def __init__(self, data, structure, at, scales=1.0):
        """At the nugget's standard deviation, the residuals', and their range."""
        blocks = [np.abs(np.subtract.outer(*[own.to_numpy()] * 2)) for _, own in data.groupby("id")["t"]]
        scales = scales * at[1] * np.ones(len(data))
        self.R = block_diag(*(np.exp(-((own / at[2]) ** POWERS[structure])) for own in blocks)) * np.outer(
            scales, scales
        )
        self.V, self.X = self.R + at[0] ** 2 * np.eye(len(data)), np.column_stack([np.ones(len(data)), data["t"]])
        self.inverse = np.linalg.inv(self.V)
        self.vcov = np.linalg.inv(self.X.T @ self.inverse @ self.X)
        self.rest = data["y"].to_numpy() - self.X @ self.vcov @ self.X.T @ self.inverse @ data["y"].to_numpy()
        determinants = np.linalg.slogdet(self.V)[1] - np.linalg.slogdet(self.vcov)[1]
        self.criterion = determinants + self.rest @ self.inverse @ self.rest + (len(data) - 2) * math.log(2 * math.pi)


def estimates(fit):
    return np.array([fit.sigma * fit.theta[0], *fit._fit.residual_model.parameters.values()])


def central(function, at, step=1e-4):
    return np.array([(function(at + h) - function(at - h)) / (2 * step) for h in step * np.eye(len(at))])


@pytest.mark.parametrize(
    ("structure", "shape", "weights"),
    [("sp_gau", (6, 25), None), ("sp_gau", (6, 25), "w"), ("sp_exp", (6, 25), "w"), ("sp_exp", (1, 130), None)],
)
def test_the_fit_is_the_textbook_optimum_and_is_not_singular(structure, shape, weights):
    data = series(*shape)
    fit = rmixed.lmer("y ~ t + (1 | row)", data, residual=f"{structure}(t | id)", weights=weights, control=ONCE)
    scales, at = data["w"].to_numpy() ** -0.5 if weights else 1.0, estimates(fit)
    dense = Textbook(data, structure, at, scales)
    assert fit.converged and not fit.is_singular
    assert_allclose(fit.criterion, dense.criterion, atol=1e-7)
    assert_allclose(central(lambda moved: Textbook(data, structure, moved, scales).criterion, at), 0, atol=3e-3)
    assert_allclose(fit.ranef()["row"].iloc[:, 0], at[0] ** 2 * dense.inverse @ dense.rest, atol=1e-7)
    variances = at[0] ** 2 - at[0] ** 4 * dense.inverse.diagonal()
    assert_allclose(fit._fit.conditional_covariances()["row"].ravel(), variances, rtol=1e-5)
    white = solve_triangular(np.linalg.cholesky(dense.V), dense.rest, lower=True)
    assert_allclose(fit.residuals("normalized"), white, atol=1e-5)


def test_predictions_and_draws_beside_a_singular_kernel():
    data = series(6)
    fit = rmixed.lmer("y ~ t + (1 | row)", data, residual="sp_gau(t | id)", control=ONCE)
    at, new = estimates(fit), pd.DataFrame({"id": [0], "row": [-1], "t": [4.5]})
    dense, across = Textbook(data, "sp_gau", at), at[1] ** 2 * np.exp(-(((data["t"] - 4.5) / at[2]) ** 2))
    shares = (across := across.to_numpy() * (data["id"] == 0).to_numpy()) @ dense.inverse
    left = [1, 4.5] - shares @ dense.X
    found = fit.predict(new, conditional=True, interval="prediction", allow_new_levels=True).iloc[0]
    assert_allclose(found.iloc[0], fit.fixef() @ [1, 4.5] + shares @ dense.rest, atol=1e-5)
    assert_allclose(found["std_error"] ** 2, dense.V[0, 0] - shares @ across + left @ dense.vcov @ left, rtol=1e-3)
    assert_allclose(np.cov(np.asarray(fit.simulate(3000, seed=1))[:25]), dense.V[:25, :25], atol=0.12 * dense.V[0, 0])


def test_a_dispersion_formula_scales_the_kernel_and_not_the_nugget():
    data = series(6)
    fit = rmixed.lmer("y ~ t + (1 | row)", data, residual="sp_gau(t | id)", dispersion="~ t", control=ONCE)
    intercept, slope = fit._fit.estimate.blocks["dispersion"].values
    at = np.array([estimates(fit)[0], math.exp(intercept / 2), estimates(fit)[2], slope])

    def dense(at):
        return Textbook(data, "sp_gau", at, np.exp(at[3] * data["t"].to_numpy() / 2))

    def gradient(at):
        return central(lambda moved: dense(moved).criterion, at)

    assert_allclose(fit.criterion, dense(at).criterion, atol=1e-7)
    assert_allclose(gradient(at), 0, atol=3e-3)
    slopes, covariance = (
        central(lambda moved: dense(moved).vcov.diagonal(), at),
        2 * np.linalg.inv(central(gradient, at)),
    )
    expected = 2 * np.diag(fit.vcov()) ** 2 / np.einsum("aj,ab,bj->j", slopes, covariance, slopes)
    assert_allclose(fit.tidy()["df"][:2], expected, rtol=5e-3)
