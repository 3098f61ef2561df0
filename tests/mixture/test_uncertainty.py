"""Standard errors, against closed forms and a numerical Hessian in the ordinary parameters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal
from statsmodels.tools.numdiff import approx_hess

from rmixed.errors import DataError
from rmixed.mixture import CollapseWarning, GaussianMixture, Prior


@pytest.mark.parametrize("prior", [Prior(0, 0, 0), Prior(2, 3, 4)])
def test_against_a_numerical_hessian(points, prior):
    model = GaussianMixture(3, prior=prior, reg_covar=0, tol=1e-14, random_state=0).fit(points)
    centre, spread = points.mean(axis=0), np.cov(points.T, bias=True)

    def cost(theta):
        weights, density, penalty = np.append(theta[:2], 1 - theta[:2].sum()), 0.0, 0.0
        for weight, mean, (a, b, c) in zip(weights, theta[2:8].reshape(3, 2), theta[8:].reshape(3, 3), strict=True):
            covariance = np.array([[a, b], [b, c]])
            density += weight * multivariate_normal.pdf(points, mean, covariance)
            penalty += prior.concentration * np.log(weight)
            penalty += prior.strength * multivariate_normal.logpdf(centre, mean, covariance)
            penalty -= prior.scatter * np.trace(np.linalg.solve(covariance, spread)) / 2
        return -np.log(density).sum() - penalty

    theta = np.concatenate(
        [model.weights_[:2], model.means_.ravel(), model.covariances_[:, [0, 0, 1], [0, 1, 1]].ravel()]
    )
    covariance = np.linalg.inv(approx_hess(theta, cost, 1e-4))
    errors = model.standard_errors(points)
    assert_allclose(errors.weights**2, [*covariance.diagonal()[:2], covariance[:2, :2].sum()], rtol=1e-3)
    assert_allclose(errors.means.ravel() ** 2, covariance.diagonal()[2:8], rtol=1e-3)
    assert errors.table.iloc[5].tolist() == [1, "mean[1]", model.means_[1, 1], errors.means[1, 1]]


def test_one_weighted_component_in_any_units(points):
    data, weights = points * [1e-6, 1e9], np.full(len(points), 4)
    errors = GaussianMixture().fit(data, sample_weight=weights).standard_errors(data, weights)
    assert_allclose(errors.means[0], data.std(axis=0) / np.sqrt(4 * len(data)), rtol=1e-5)
    assert errors.weights.tolist() == [0]


def test_other_data_are_refused(points):
    with pytest.raises(DataError, match="not an optimum"):
        GaussianMixture(3, random_state=0).fit(points).standard_errors(points[::2])


def test_identical_components_are_refused(points):
    twins = {"weights_init": [0.5, 0.5], "means_init": np.zeros((2, 2)), "precisions_init": [np.eye(2)] * 2}
    with pytest.raises(DataError, match="not positive definite"):
        GaussianMixture(2, "em", **twins).fit(points).standard_errors(points)


def test_collapsed_components_are_refused():
    data = [[0.0], [1.0], [2.0], [50.0]]
    with pytest.warns(CollapseWarning), pytest.raises(DataError, match="collapsed"):
        GaussianMixture(2, random_state=0).fit(data).standard_errors(data)
