"""Neither convergence nor a check of derivatives depends on the units of the point or of the cost."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der

from rmixed.manifolds import SPD, Euclidean, Product
from rmixed.optimize import Evaluation, Problem, Reason, Stopping, check_gradient, check_hessian, minimize

CORRELATION = np.array([[1.0, 0.8], [0.8, 1.0]])
DATA = np.random.default_rng(0).normal(size=(40, 2)) @ [[1.0, 0.5], [0.0, 1.0]] + [2.0, -1.0]
every_method = pytest.mark.parametrize("method", ["ntr", "cg", "lbfgs", "descent", "newton"])
every_unit = pytest.mark.parametrize("unit", [1e-12, 1e-6, 1.0, 1e4, 1e7, 1e12])


def gaussian(S, metric="bures", sign=1.0, weight=1.0):
    def cost(X):
        return weight * (np.linalg.slogdet(X)[1] + np.trace(np.linalg.solve(X, S)))

    def gradient(X):
        P = np.linalg.inv(X)
        return weight * (sign * P - P @ S @ P)

    return Problem(SPD(len(S), metric), cost, gradient)


def location_and_scatter(data):
    def cost(point):
        return gaussian((data - point[0]).T @ (data - point[0]) / len(data)).cost(point[1])

    def gradient(point):
        residuals = data - point[0]
        of_scatter = gaussian(residuals.T @ residuals / len(data)).gradient(point[1])
        return -2 * np.linalg.solve(point[1], residuals.mean(axis=0)), of_scatter

    return Problem(Product(Euclidean(2), SPD(2, "affine")), cost, gradient)


def valley(units, weight=1.0, slopes=1.0):
    return Problem(
        Euclidean(2), lambda x: weight * rosen(x / units), lambda x: slopes * weight * rosen_der(x / units) / units
    )


@every_method
@pytest.mark.parametrize("unit", [1e-12, 1e7])
@pytest.mark.parametrize(("metric", "weight"), [("bures", 1.0), ("bures", 1e-12), ("affine", 1e12)])
def test_a_covariance_in_any_units(method, unit, metric, weight):
    S = unit**2 * CORRELATION
    result = minimize(gaussian(S, metric, weight=weight), np.diag(S.diagonal()), method)
    assert result.converged
    assert_allclose(result.point, S, rtol=1e-5)


@every_unit
@pytest.mark.parametrize("metric", ["bures", "affine"])
def test_a_start_in_other_units(unit, metric):
    result = minimize(gaussian(unit**2 * CORRELATION, metric), np.eye(2))
    assert result.converged == np.allclose(result.point, unit**2 * CORRELATION, rtol=1e-5, atol=0)
    # On its way to 1e-24, a Bures path passes matrices that the cost cannot invert.
    assert result.converged or (metric, unit) == ("bures", 1e-12)


@every_unit
def test_parts_with_different_units(unit):
    result = minimize(location_and_scatter(unit * DATA), (np.zeros(2), unit**2 * np.eye(2)))
    assert result.converged
    assert_allclose(result.point[0], unit * DATA.mean(axis=0), rtol=1e-5)


@every_method
@pytest.mark.parametrize("units", [[1e-9, 1e-9], [1e9, 1e9], [1e-6, 1e6], [1e9, 1.0]])
def test_convergence_is_claimed_only_at_the_optimum(method, units):
    stopping = Stopping(150 if method == "ntr" else 40)
    result = minimize(valley(np.array(units), 1e-9), np.multiply(units, [-1.2, 1.0]), method, stopping)
    assert result.converged or method != "ntr"
    assert not result.converged or np.allclose(result.point / units, 1, atol=1e-5)


@pytest.mark.filterwarnings("ignore:overflow")
@every_method
@pytest.mark.parametrize(("centre", "constant"), [(0, 0), (0, 1), (1e9, 1), (1, 1e9)])
def test_an_optimum_at_any_origin_and_level(method, centre, constant):
    scales = np.array([1.0, 3.0])
    cost, gradient = (
        lambda x: scales @ np.sinh(x - centre) ** 2 + constant,
        lambda x: scales * np.sinh(2 * (x - centre)),
    )
    result = minimize(Problem(Euclidean(2), cost, gradient), centre + np.array([1.0, -0.7]), method)
    assert result.converged
    assert_allclose(result.point - centre, 0, atol=1e-3 if centre > 1 else 1e-6)


@every_unit
def test_a_false_zero_is_left_in_any_units(unit):
    S = unit**2 * CORRELATION
    result = minimize(Problem(SPD(2), lambda X: np.sum((X - S) ** 2), lambda X: 2 * (X - S)), np.zeros((2, 2)))
    assert result.converged
    assert_allclose(result.point, S, rtol=1e-5)


def test_a_cost_without_a_hessian_gets_the_same_verdict():
    class Bare:
        manifold = Euclidean(2)

        def evaluate(self, space):
            here = Evaluation(space, rosen(space.point / 1e9))
            here.gradient = rosen_der(space.point / 1e9) / 1e9
            return here

    result = minimize(Bare(), [-1.2e9, 1e9], "lbfgs")
    assert result.converged
    assert_allclose(result.point, 1e9, rtol=1e-6)


def test_an_explicit_tolerance_is_on_the_norm_of_the_gradient():
    result = minimize(valley(1.0, 1e-12), [-1.2, 1.0], "lbfgs", Stopping(gradient_tolerance=1e-6))
    assert (result.reason, result.iterations) == (Reason.GRADIENT, 0)


@every_unit
@pytest.mark.parametrize("metric", ["bures", "affine"])
@pytest.mark.parametrize("weight", [1e-12, 1e12])
def test_checks_of_a_covariance_in_any_units(unit, metric, weight):
    S = unit**2 * CORRELATION
    for point in (None, unit**2 * np.diag([1.0, 2.0])):
        assert check_gradient(gaussian(S, metric, weight=weight), point)
        assert check_hessian(gaussian(S, metric, weight=weight), point)
        assert not check_gradient(gaussian(S, metric, -1.0, weight), point)


@every_unit
@pytest.mark.parametrize("ratio", [1.0, 1e-8])
@pytest.mark.parametrize("point", [[-1.2, 0.7], [0.5, 0.0], [0.5, 1e-9]])
def test_checks_see_each_coordinate(unit, ratio, point):
    units = np.array([unit, ratio * unit])
    assert check_gradient(valley(units), units * point)
    for slopes in ([1, -1], [-1, 1]):
        assert not check_gradient(valley(units, slopes=np.array(slopes)), units * point)


@every_unit
@pytest.mark.parametrize("point", [None, [0.0, 0.0]])
def test_checks_without_a_hint_of_the_units(unit, point):
    assert check_gradient(valley(unit), point)
    assert not check_gradient(valley(unit, slopes=-1.0), point)
    assert check_gradient(location_and_scatter(unit * DATA))
