"""Metrics and retractions against their textbook formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm, solve_continuous_lyapunov

from rmixed import DataError, OptionError
from rmixed.manifolds import SPD, DefiniteStochastic, DoublyStochastic, Product, StepError, SymmetricStochastic


def step_on(manifold, length=0.1):
    rng = np.random.default_rng(3)
    space = manifold.at(manifold.random_point(rng))
    v = length * space.random_tangent(rng)
    return space.point, space.ambient(v), v @ v, space.retract(v).point


def by_sweeps(matrix):
    for _ in range(200):
        matrix = matrix / matrix.sum(0)
        matrix = matrix / matrix.sum(1, keepdims=True)
    return matrix


def test_affine_metric_and_geodesic():
    x, xi, square, end = step_on(SPD(4, "affine"))
    relative = np.linalg.solve(x, xi)
    assert square == pytest.approx(np.trace(relative @ relative))
    assert_allclose(end, x @ expm(relative), atol=1e-12)


def test_bures_metric_and_geodesic():
    x, xi, square, end = step_on(SPD(4))
    root = solve_continuous_lyapunov(x, xi)
    assert square == pytest.approx(np.trace(root @ xi) / 2)
    assert_allclose(end, x + xi + root @ x @ root, atol=1e-12)


@pytest.mark.parametrize("metric", ["bures", "affine"])
def test_basis_and_curvature_give_the_hessian_as_a_matrix(metric):
    rng = np.random.default_rng(0)
    space = SPD(3, metric).at(SPD(3).random_point(rng))
    gradient, v = SPD(3).random_point(rng) - np.eye(3), space.random_tangent(rng)
    assert_allclose(np.tensordot(v, space.basis, 1), space.ambient(v), atol=1e-12)
    assert_allclose(space.curvature(gradient) @ v, space.hessian(gradient, np.zeros((3, 3)), v), atol=1e-12)


@pytest.mark.parametrize(
    ("retraction", "formula"),
    [
        ("canonical", lambda x, xi: x + xi),
        ("clip", lambda x, xi: x + xi),
        ("balance", lambda x, xi: by_sweeps(x * np.exp(xi / x))),
        ("square", lambda x, xi: by_sweeps(x * (1 + xi / (2 * x)) ** 2)),
        ("expm", lambda x, xi: x + np.eye(5) - expm(-xi)),
    ],
)
def test_fisher_metric_and_retractions(retraction, formula):
    x, xi, square, end = step_on(SymmetricStochastic(5, retraction=retraction))
    assert square == pytest.approx(np.sum(xi**2 / x))
    assert_allclose(end, formula(x, xi), atol=1e-12)


@pytest.mark.parametrize("retraction", ["square", "balance", "clip"])
def test_long_steps_keep_the_sums(retraction):
    end = step_on(DoublyStochastic(6, retraction=retraction), 30.0)[3]
    assert end.min() > 0
    assert_allclose([end.sum(0), end.sum(1)], 1, atol=1e-11)


def test_velocity_of_a_clipped_step():
    manifold, rng = DoublyStochastic(5, retraction="clip"), np.random.default_rng(0)
    space = manifold.at(manifold.random_point(rng))
    v = 5 * space.random_tangent(rng)
    change = space.retract((1 + 1e-6) * v).point - space.retract((1 - 1e-6) * v).point
    end = space.retract(v)
    assert_allclose(end.ambient(space.velocity(v, end)), change / 2e-6, atol=1e-6)


@pytest.mark.parametrize(
    "manifold",
    [DoublyStochastic(4, retraction="canonical"), SymmetricStochastic(4, retraction="expm"), DefiniteStochastic(6)],
)
def test_a_step_off_the_manifold_is_refused(manifold):
    with pytest.raises(StepError, match="negative"):
        step_on(manifold, 30.0)


@pytest.mark.parametrize(
    ("manifold", "point", "message"),
    [
        (SPD(2), [[1, 2], [0, 1]], "symmetric"),
        (SPD(2), [[1, 2], [2, 1]], "negative eigenvalue"),
        (SPD(2, "affine"), np.zeros((2, 2)), "singular"),
        (DoublyStochastic(2), np.ones((2, 2)), "sums"),
        (DoublyStochastic(2), [[2, -1], [-1, 2]], "negative"),
        (DefiniteStochastic(2), [[0.1, 0.9], [0.9, 0.1]], "definite"),
    ],
)
def test_bad_points(manifold, point, message):
    with pytest.raises(DataError, match=message):
        manifold.check_point(point)


@pytest.mark.parametrize(
    "make",
    [lambda: SPD(0), lambda: SPD(2, "flat"), lambda: Product(), lambda: DoublyStochastic(3, retraction="expm")],
)
def test_bad_manifolds(make):
    with pytest.raises(OptionError):
        make()
