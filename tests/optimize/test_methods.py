"""Every optimiser on every manifold, at interior optima and on the boundary."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linear_sum_assignment, rosen, rosen_der, rosen_hess_prod

from rmixed.manifolds import SPD, DefiniteStochastic, DoublyStochastic, Euclidean
from rmixed.optimize import Problem, Stopping, TrustRegion, minimize
from tests.manifolds.cases import distance_to, every_manifold, flat

METHODS = {
    **{name: name for name in ("cg", "lbfgs", "descent", "newton")},
    "exact": TrustRegion("exact"),
    "tcg": TrustRegion("tcg"),
    "thesis": TrustRegion.thesis(),
}
every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


@every_manifold
@every_method
def test_interior_optimum(manifold, method):
    rng = np.random.default_rng(1)
    target = manifold.random_point(rng)
    start = manifold.center() if hasattr(manifold, "center") else manifold.random_point(rng)
    result = minimize(distance_to(manifold, target), start, method)
    assert result.converged
    assert_allclose(flat(result.point), flat(target), atol=1e-4)
    assert (np.diff([entry.value for entry in result.trace]) < 1e-12).all()


@every_method
@pytest.mark.parametrize("start", [np.eye(3), np.zeros((3, 3))], ids=["inside", "false zero"])
def test_singular_optimum(method, start):
    vectors = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0]
    result = minimize(distance_to(SPD(3), vectors * [2.0, 1.0, -1.0] @ vectors.T), start, method)
    assert result.converged
    assert_allclose(result.point, vectors * [2.0, 1.0, 0.0] @ vectors.T, atol=1e-5)


@every_method
@pytest.mark.parametrize("start", [np.full((5, 5), 0.2), np.eye(5)], ids=["centre", "wrong vertex"])
def test_a_linear_cost_ends_at_the_best_permutation(method, start):
    cost = np.random.default_rng(2).random((5, 5))
    result = minimize(Problem(DoublyStochastic(5), lambda x: np.sum(cost * x), lambda x: cost), start, method)
    assert result.converged
    assert_allclose(result.point, np.eye(5)[linear_sum_assignment(cost)[1]], atol=1e-8)


@every_method
def test_a_run_that_the_cone_blocks_is_not_called_converged(method):
    manifold = DefiniteStochastic(3)
    problem = replace(distance_to(manifold, np.eye(3)[::-1]), hessian=None)
    assert not minimize(problem, manifold.center(), method, Stopping(30, value_tolerance=1e-6)).converged


@pytest.mark.parametrize("method", ["ntr", "cg", "lbfgs", "newton"])
def test_rosenbrock(method):
    result = minimize(Problem(Euclidean(3), rosen, rosen_der, rosen_hess_prod), [-1.2, 1.0, 0.5], method)
    assert_allclose(result.point, 1, atol=1e-5)


@every_method
def test_steps_back_from_an_infinite_cost(method):
    problem = Problem(Euclidean(), lambda x: 100 * x - np.log(x) if x > 0 else np.inf, lambda x: 100 - 1 / x)
    assert minimize(problem, 0.5, method).point == pytest.approx(0.01)


@pytest.mark.parametrize("method", ["ntr", "newton"])
def test_second_order_methods_converge_superlinearly(method):
    manifold = DoublyStochastic(10)
    problem = distance_to(manifold, manifold.random_point(np.random.default_rng(0)))
    trace = minimize(problem, manifold.center(), method, Stopping(gradient_tolerance=1e-12)).trace
    norms = np.array([entry.gradient_norm for entry in trace if entry.gradient_norm > 1e-12])
    ratios = norms[1:] / norms[:-1]
    assert ratios[-1] < min(1e-3, 0.1 * ratios[-2])


@pytest.mark.parametrize("method", ["cg", "lbfgs", "descent", TrustRegion("tcg", initial_radius=10)])
def test_an_exact_preconditioner_solves_a_quadratic_at_once(method):
    scales = np.logspace(0, 6, 20)
    problem = Problem(Euclidean(20), lambda x: scales @ x**2 / 2, lambda x: scales * x, None, lambda _, v: v / scales)
    result = minimize(problem, np.ones(20), method)
    assert result.converged
    assert result.iterations <= 3
