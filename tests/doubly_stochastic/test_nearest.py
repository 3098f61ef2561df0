"""Nearest matrices, against Dykstra's alternating projections and known optima."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linear_sum_assignment

from rmixed import ConvergenceWarning, DataError, DataWarning, OptionError
from rmixed.doubly_stochastic import nearest, solve
from rmixed.doubly_stochastic.solvers.lagrangian import Lagrangian
from rmixed.manifolds import SPD, DefiniteStochastic, DoublyStochastic, Multinomial, SymmetricStochastic
from rmixed.optimize import Problem, check_gradient
from tests.manifolds.cases import distance_to

pytestmark = pytest.mark.filterwarnings("error")
KINDS = ["row", "doubly", "symmetric", "definite"]


def noisy(order, noise):
    return (1 + noise * np.random.default_rng(0).standard_normal((order, order))) / order


def clip_eigenvalues(x):
    values, vectors = np.linalg.eigh(x)
    return vectors * np.maximum(values, 0) @ vectors.T


def dykstra(x, kind, rows=1.0, columns=1.0):
    steps = [lambda x: np.maximum(x, 0), lambda x: x + (rows - x.sum(1))[:, None] / x.shape[1]]
    steps += [lambda x: x + (columns - x.sum(0)) / len(x)] * (kind != "row")
    steps += [lambda x: (x + x.T) / 2] * (kind in KINDS[2:]) + [clip_eigenvalues] * (kind == "definite")
    memory = [0.0] * len(steps)
    for _ in range(600):
        for i, step in enumerate(steps):
            before = x + memory[i]
            x = step(before)
            memory[i] = before - x
    return x


@pytest.mark.parametrize("noise", [0.05, 2.0])
@pytest.mark.parametrize("kind", KINDS)
def test_every_method_agrees_with_dykstra(kind, noise):
    target = noisy(7, noise)
    truth = dykstra(target, kind)
    for method in ("auto", "ntr", "cg", "lbfgs", "newton", "descent"):
        found = nearest(target, kind, method=method)
        assert found.converged
        assert np.sum((found.matrix - truth) ** 2) <= found.gap + 1e-18 <= 1e-7 * found.value
        assert_allclose(found.matrix.sum(1), 1, atol=1e-11)
        assert_array_equal(found.matrix == 0, truth < 1e-9)
        assert -1e-12 <= found.value - np.sum((truth - target) ** 2) <= found.gap + 1e-12
    assert_array_equal(target, noisy(7, noise))


@pytest.mark.parametrize("scale", [1.0, 100.0])
def test_zero_eigenvalues_are_reached_from_inside_the_cone(scale):
    found = nearest(scale * noisy(20, 5.0), "definite")
    values = np.linalg.eigvalsh(found.matrix)
    assert found.converged
    assert -1e-14 < values[0] <= values[2] < 1e-6
    assert_array_equal(found.matrix, found.matrix.T)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("matrix", [np.ones((1, 1)), np.eye(4), np.kron(np.eye(2), np.full((3, 3), 1 / 3))])
def test_an_allowed_matrix_is_its_own_nearest(kind, matrix):
    assert_allclose(nearest(matrix, kind).matrix, matrix, atol=1e-12)


def test_large_entries_give_the_best_permutation():
    target = 1e8 * noisy(60, 1.0)
    assert_allclose(nearest(target).matrix, np.eye(60)[linear_sum_assignment(-target)[1]], atol=1e-9)
    with pytest.warns(DataWarning, match="rounding"):
        nearest(1e6 * target)


def test_transport_plan():
    target, rows, columns = noisy(5, 2.0)[:3], np.array([1.0, 2.0, 0.5]), np.array([1, 1, 0.5, 0.5, 0.5])
    found = nearest(target, row_sums=rows, column_sums=columns)
    assert_allclose(found.matrix, dykstra(target, "doubly", rows, columns), atol=1e-8)


def test_a_sum_of_zero_gives_a_line_of_zeros():
    target = noisy(4, 2.0)
    found = nearest(target, row_sums=[1, 0, 2, 1])
    assert_allclose(
        found.matrix, np.insert(dykstra(target[[0, 2, 3]], "doubly", np.array([1, 2, 1])), 1, 0, 0), atol=1e-8
    )
    assert found.value == pytest.approx(np.sum((found.matrix - target) ** 2))


def test_sums_of_very_different_sizes():
    grid = np.linspace(-1, 1, 20)
    rows, columns = np.exp(-20 * (grid - 0.3) ** 2), np.exp(-30 * (grid + 0.2) ** 2)
    found = nearest(noisy(20, 2.0), row_sums=rows / rows.sum(), column_sums=columns / columns.sum())
    assert found.converged
    assert_allclose(found.matrix.sum(0), columns / columns.sum(), rtol=1e-10)


def test_an_unfinished_run_says_so_and_its_gap_still_holds():
    target = noisy(12, 9.0)
    with pytest.warns(ConvergenceWarning, match="max_iterations"):
        found = nearest(target, "definite", max_iterations=2)
    assert not found.converged
    assert 0 < found.value - nearest(target, "definite").value <= found.gap
    assert np.linalg.eigvalsh(found.matrix)[0] > -1e-14


def test_labels_are_kept():
    found = nearest(pd.DataFrame(noisy(3, 1.0)[:2], ["a", "b"], [7, 8, 9]), "row")
    assert (list(found.matrix.index), list(found.matrix.columns)) == (["a", "b"], [7, 8, 9])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        *[(lambda kind=kind: nearest(np.ones((2, 3)), kind), DataError, "square") for kind in KINDS[1:]],
        (lambda: nearest([[np.nan]]), DataError, "finite"),
        (lambda: nearest([[1e200]]), DataError, "Rescale"),
        (lambda: nearest(np.eye(2), "double"), OptionError, "Did you mean 'doubly'"),
        (lambda: nearest(np.eye(2), "row", row_sums=[1, 2]), OptionError, "only to kind='doubly'"),
        (lambda: nearest(np.eye(2), tolerance=0), OptionError, "tolerance"),
        (lambda: solve(distance_to(SPD(2), np.eye(2))), OptionError, "stochastic manifold"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("trace", [None, 1.5, 5.0])
@pytest.mark.parametrize("shift", [-0.3, 0.3])
def test_derivatives_of_the_penalty(trace, shift):
    manifold, rng = SymmetricStochastic(7), np.random.default_rng(0)
    multiplier = manifold.margins.tidy(noisy(7, 4.0)) + 3 * shift * np.eye(7)
    cost = Lagrangian(distance_to(manifold, noisy(7, 1.0)), 2.0, multiplier, 3.0, trace)
    assert check_gradient(cost)
    space = manifold.at(manifold.random_point(rng))
    v = space.random_tangent(rng)
    ahead, behind = (cost.evaluate(space.retract(step * v)).euclidean_gradient() for step in (1e-6, -1e-6))
    assert_allclose(cost.evaluate(space).euclidean_hessian_product(v), (ahead - behind) / 2e-6, atol=1e-6)


@pytest.mark.parametrize("units", [1e-6, 1.0, 1e6])
def test_own_cost_on_the_semidefinite_matrices(units):
    target = noisy(7, 2.0)
    problem = Problem(
        DefiniteStochastic(7), lambda x: units * np.sum((x - target) ** 2), lambda x: 2 * units * (x - target)
    )
    found = solve(problem)
    assert found.converged
    assert_allclose(found.matrix, dykstra(target, "definite"), atol=1e-5)


@pytest.mark.parametrize("manifold", [Multinomial(7), DoublyStochastic(7), SymmetricStochastic(7)])
def test_own_cost_on_the_polytopes(manifold):
    kind = KINDS[[Multinomial, DoublyStochastic, SymmetricStochastic].index(type(manifold))]
    found = solve(distance_to(manifold, noisy(7, 2.0)))
    assert found.converged
    assert_allclose(found.matrix, dykstra(noisy(7, 2.0), kind), atol=1e-5)


def test_own_linear_cost_with_near_ties_reaches_the_best_permutation():
    first, last = np.sort(np.random.default_rng(0).standard_normal((2, 25)))
    cost = np.subtract.outer(first, last) ** 2
    found = solve(Problem(DoublyStochastic(25), lambda x: np.sum(cost * x), lambda x: cost))
    assert found.converged
    assert found.value - np.trace(cost) <= found.gap + 1e-12 < 1e-5


def test_own_linear_cost_reaches_a_matrix_of_rank_two():
    blocks = np.kron(np.eye(2), np.full((4, 4), 0.25))
    cost = 0.5 * np.eye(8) - blocks
    found = solve(Problem(DefiniteStochastic(8), lambda x: np.sum(cost * x), lambda x: cost))
    assert_allclose(found.matrix, blocks, atol=1e-6)


def test_own_cost_whose_gradient_is_unbounded():
    cost = 20 * SymmetricStochastic(6).margins.tidy(noisy(6, 1.0))
    problem = Problem(DefiniteStochastic(6), lambda x: np.sum(x * (cost + np.log(x))), lambda x: cost + np.log(x) + 1)
    found = solve(problem)
    assert found.converged
    assert found.value < problem.cost(problem.manifold.center())
