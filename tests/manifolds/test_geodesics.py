"""Distances, exponentials and logarithms of covariance matrices, against their textbook formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigvalsh, inv, logm, sqrtm

from rmixed import DataError
from rmixed.manifolds import SPD

STACK = SPD(3, count=5).random_point(np.random.default_rng(0))
A, B = STACK[:2]
both_metrics = pytest.mark.parametrize("metric", ["bures", "affine"])


def test_textbook_formulas():
    root, affine, bures = sqrtm(A), SPD(3, "affine"), SPD(3)
    assert affine.distance(A, B) == pytest.approx(np.linalg.norm(np.log(eigvalsh(B, A))))
    assert_allclose(affine.log(A, B), root @ logm(inv(root) @ B @ inv(root)) @ root, atol=1e-12)
    assert bures.distance(A, B) ** 2 == pytest.approx(np.trace(A + B - 2 * sqrtm(root @ B @ root)))
    assert_allclose(bures.log(A, B), sqrtm(A @ B) + sqrtm(B @ A) - 2 * A, atol=1e-12)


@both_metrics
@pytest.mark.parametrize("unit", [1e-20, 1.0, 1e20])
def test_exp_undoes_log_for_a_stack(metric, unit):
    spd = SPD(3, metric)
    assert_allclose(spd.exp(unit * A, spd.log(unit * A, unit * STACK)) / unit, STACK, atol=1e-12)


@both_metrics
@pytest.mark.parametrize("count", [None, 2])
@pytest.mark.parametrize("length", [1e-9, 0.2])
def test_they_are_those_of_the_optimisers(metric, count, length):
    spd, rng = SPD(3, metric, count), np.random.default_rng(1)
    space = spd.at(spd.random_point(rng))
    v = length * space.random_tangent(rng)
    assert_allclose(spd.exp(space.point, space.ambient(v)), space.retract(v).point, atol=1e-12)
    assert spd.distance(space.point, space.retract(v).point) == pytest.approx(length, rel=1e-5)


@both_metrics
def test_the_mean_solves_its_equation(metric):
    spd, mean = SPD(3, metric), STACK.mean(axis=0)
    for _ in range(40):
        mean = spd.exp(mean, spd.log(mean, STACK).mean(axis=0))
    root = sqrtm(mean)
    if metric == "bures":
        assert_allclose(np.mean([sqrtm(root @ each @ root) for each in STACK], axis=0), mean, atol=1e-10)
    else:
        assert_allclose(sum(logm(inv(root) @ each @ inv(root)) for each in STACK), 0, atol=1e-10)


def test_singular_matrices_are_a_finite_distance_away():
    spd, flat = SPD(2), np.diag([4.0, 0.0])
    assert spd.distance(flat, np.diag([0.0, 9.0])) == pytest.approx(np.sqrt(13))
    assert_allclose(spd.exp(np.eye(2), spd.log(np.eye(2), flat)), flat, atol=1e-14)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SPD(3).log(np.zeros((3, 3)), B), "singular"),
        (lambda: SPD(3, "affine").distance(A, np.zeros((3, 3))), "singular"),
        (lambda: SPD(3).distance(A, -B), "negative eigenvalue"),
        (lambda: SPD(3).exp(A, np.triu(B)), "symmetric"),
        (lambda: SPD(2).distance(A, B), "shape"),
        (lambda: SPD(3).distance(STACK, STACK[:2]), "different lengths"),
    ],
)
def test_bad_matrices(call, message):
    with pytest.raises(DataError, match=message):
        call()
