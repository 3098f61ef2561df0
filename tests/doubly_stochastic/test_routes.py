"""The choice of a retraction and a manifold, and the paper's other forms of its problems."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import sqrtm

from rmixed import OptionError
from rmixed.doubly_stochastic import cluster, dad, nearest
from rmixed.doubly_stochastic.clustering.square import PenalisedDecomposition
from rmixed.doubly_stochastic.solvers.cone import NuclearResidual
from rmixed.doubly_stochastic.solvers.definite import DefiniteBarrier
from rmixed.manifolds import DefiniteStochastic, SymmetricStochastic
from rmixed.manifolds.retractions import CURVES
from rmixed.optimize import check_gradient, check_hessian
from tests.doubly_stochastic.test_clustering import blocks
from tests.doubly_stochastic.test_nearest import dykstra, noisy
from tests.manifolds.cases import distance_to

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("retraction", CURVES)
@pytest.mark.parametrize("kind", ["symmetric", "definite"])
def test_the_chosen_retraction_steps_to_the_same_optimum(kind, retraction, monkeypatch):
    steps, move = [], CURVES[retraction].move
    monkeypatch.setattr(CURVES[retraction], "move", lambda *arguments: steps.append(1) or move(*arguments))
    found = nearest(noisy(7, 2.0), kind, retraction=retraction)
    assert steps
    assert found.converged
    assert np.sum((found.matrix - dykstra(noisy(7, 2.0), kind)) ** 2) <= found.gap + 1e-18


@pytest.mark.parametrize("manifold", ["symmetric", "definite", "doubly"])
@pytest.mark.parametrize("target", [noisy(7, 2.0), noisy(7, 0.5) + np.eye(7)])
def test_every_manifold_has_the_same_optimum(manifold, target):
    found = nearest(target, "definite", manifold=manifold, tolerance=1e-5)
    assert found.converged
    assert found.iterations > 0
    assert np.sum((found.matrix - dykstra(target, "definite")) ** 2) <= found.gap + 1e-18
    assert_array_equal(found.matrix, found.matrix.T)


@pytest.mark.parametrize("choice", [{"manifold": "doubly"}, {"manifold": "definite"}, {"retraction": "balance"}])
def test_convex_clustering_by_other_routes(choice):
    similarity, truth = blocks(9)
    usual, found = cluster(similarity, 3), cluster(similarity, 3, **choice)
    assert_array_equal(found.labels, truth)
    assert_allclose(found.matrix, usual.matrix, atol=0.02)


@pytest.mark.parametrize("manifold", ["symmetric", "definite"])
def test_the_square_problem_finds_the_root_of_a_matrix_that_it_can_fit_exactly(manifold):
    root = DefiniteStochastic(6).random_point(np.random.default_rng(0))
    found = cluster(root @ root, 2, "square", alpha=1, manifold=manifold, tolerance=1e-8)
    assert_allclose(found.matrix, sqrtm(dad(root @ root).matrix), atol=1e-5)


def test_the_square_problem_stays_semidefinite():
    similarity, truth = blocks(12)
    found = cluster(similarity, 3, "square")
    assert_array_equal(found.labels, truth)
    assert np.linalg.eigvalsh(found.matrix)[0] > -1e-14
    assert found.value == pytest.approx(-np.sum(similarity / found.scale * np.log(found.matrix @ found.matrix)))


def test_the_envelope_of_the_nuclear_penalty():
    matrix, direction = np.random.default_rng(0).normal(size=(2, 5, 5))
    here, ahead, behind = (NuclearResidual(matrix + step * direction, 1.5) for step in (0, 1e-6, -1e-6))
    closest = matrix - here.gradient
    penalty = 1.5 * (np.linalg.norm(closest, "nuc") - np.trace(closest))
    assert here.value == pytest.approx(penalty + 0.5 * np.sum(here.gradient**2))
    assert np.vdot(here.gradient, direction) == pytest.approx((ahead.value - behind.value) / 2e-6)
    assert_allclose(here.derivative(direction), (ahead.gradient - behind.gradient) / 2e-6, atol=1e-7)


def test_derivatives_of_the_square_cost_and_of_the_definite_barrier():
    square = PenalisedDecomposition(blocks(6)[0], SymmetricStochastic(6), 0.3, 0.1 * np.eye(6), 2.0)
    assert check_gradient(square)
    assert check_hessian(square)
    problem = distance_to(DefiniteStochastic(6), noisy(6, 1.0))
    assert check_gradient(DefiniteBarrier(problem, 2.0, np.full((6, 6), 0.01), 0.1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: nearest(np.eye(3), retraction="expm"), "needs symmetric"),
        (lambda: nearest(np.eye(3), retraction="balanse"), "Did you mean 'balance'"),
        (lambda: nearest(np.eye(3), manifold="definite"), "only to kind='definite'"),
        (lambda: cluster(np.ones((3, 3)), 2, "low-rank", retraction="expm"), "needs symmetric"),
        (lambda: cluster(np.ones((3, 3)), 2, "low-rank", manifold="definite"), "'convex' or 'square'"),
        (lambda: cluster(np.ones((3, 3)), 2, "square", manifold="doubly"), "only to method='convex'"),
    ],
)
def test_choices_that_do_not_apply(call, message):
    with pytest.raises(OptionError, match=message):
        call()
