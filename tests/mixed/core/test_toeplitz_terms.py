"""Toeplitz random terms, against differences and against the same covariance as a residual's."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz

import rmixed
from rmixed.errors import OptionError
from rmixed.manifolds.euclidean import EuclideanSpace
from rmixed.mixed.core.structures.banded import Banded


@pytest.mark.parametrize("homogeneous", [False, True])
def test_the_structure_has_its_derivatives_and_recognises_its_own_matrices(homogeneous):
    structure, rng = Banded(4, homogeneous=homogeneous), np.random.default_rng(0)
    at, slope = rng.uniform(0.3, 1.2, structure.count(4)), toeplitz(rng.normal(size=4))

    def matrix(at):
        return (factor := structure.root(EuclideanSpace(at)).factor) @ factor.T

    def differences(function):
        return np.array([function(at + step) - function(at - step) for step in 1e-5 * np.eye(len(at))]) / 2e-5

    space, scales = EuclideanSpace(at), np.sqrt(matrix(at).diagonal())
    correlations = matrix(at) / np.outer(scales, scales)
    assert_allclose(correlations, toeplitz(correlations[0]))
    assert_allclose(structure.basis(space), differences(matrix), atol=1e-7)
    second = differences(lambda at: np.tensordot(structure.basis(EuclideanSpace(at)), slope))
    assert_allclose(structure.curvature(space, slope), second, atol=1e-6)
    assert_allclose(structure.nearest(structure.root(space).factor).point, at)
    with pytest.raises(OptionError, match="semidefinite"):
        structure.from_theta(np.append(np.ones(len(at) - 3), [0.9, -0.9, 0.0]), 4)


def drawn(lagged, repeats):
    rng = np.random.default_rng(1)
    effects = rng.multivariate_normal(np.zeros(4), toeplitz(lagged), 60, method="eigh")
    data = pd.DataFrame(np.repeat(np.argwhere(np.ones((60, 4))), repeats, axis=0), columns=["id", "visit"])
    return data.assign(y=effects[data["id"], data["visit"]] + rng.normal(0, 0.4, len(data)))


def test_with_a_known_residual_it_is_the_toeplitz_residual():
    data = drawn([1, 0.3, -0.3, 0.2], 1)
    term = rmixed.lmer("y ~ homtoep(0 + factor(visit) | id)", data, sigma=0.2)
    assert term.criterion == pytest.approx(rmixed.lmer("y ~ 1", data, residual="toep(visit | id)").criterion, abs=1e-5)


def test_it_lies_between_ar1_and_unstructured_also_at_its_limit():
    data = drawn([1, 1, 1, 1], 2)
    with pytest.warns(rmixed.SingularFitWarning):
        fits = [rmixed.lmer(f"y ~ {name}(0 + factor(visit) | id)", data) for name in ("us", "toep", "hetar1")]
    assert fits[1].converged
    assert fits[0].criterion - 1e-6 <= fits[1].criterion <= fits[2].criterion + 1e-6
