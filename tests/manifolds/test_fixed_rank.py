"""What is particular to matrices modulo rotations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rmixed import DataError, OptionError
from rmixed.manifolds import FixedRank
from rmixed.manifolds.fixed_rank import principal_rotation
from rmixed.optimize import Problem, minimize

RNG = np.random.default_rng(0)
L, TURN = RNG.standard_normal((6, 3)), np.linalg.qr(RNG.standard_normal((3, 3)))[0]


def test_coordinates_are_orthonormal_and_turn_nothing():
    changes = FixedRank(6, 3).at(L).directions
    assert_allclose(np.einsum("iab,jab->ij", changes, changes), np.eye(15), atol=1e-12)
    assert_allclose(L.T @ changes, changes.swapaxes(1, 2) @ L, atol=1e-12)


def test_a_rotation_is_the_same_point():
    here, there = FixedRank(6, 3).at(L), FixedRank(6, 3).at(L @ TURN)
    v = here.random_tangent(np.random.default_rng(1))
    assert_allclose(there.retract(here.transport(v, there)).point, here.retract(v).point @ TURN, atol=1e-12)
    assert_allclose(principal_rotation(L @ TURN), principal_rotation(L), atol=1e-12)


@pytest.mark.parametrize("method", ["ntr", "lbfgs", "cg"])
def test_the_nearest_matrix_of_a_rank_has_the_largest_eigenvalues(method):
    target = L @ L.T
    problem = Problem(FixedRank(6, 2), lambda x: np.sum((x @ x.T - target) ** 2), lambda x: 4 * (x @ x.T - target) @ x)
    result = minimize(problem, np.eye(6, 2), method)
    assert result.converged
    assert_allclose(principal_rotation(result.point), principal_rotation(L)[:, :2], atol=1e-5)


def test_impossible_ranks_are_refused():
    with pytest.raises(OptionError, match="cannot have rank 3"):
        FixedRank(2, 3)
    with pytest.raises(DataError, match="its rank is 1"):
        FixedRank(3, 2).check_point(np.ones((3, 2)))
