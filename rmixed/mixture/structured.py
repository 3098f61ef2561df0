"""The attributes of the types "factor", "ppca" and "block", none of which holds a d × d matrix.

scikit-learn's three attributes of spread are computed from these when they are asked for, and cannot be changed.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from rmixed._typing import Array
from rmixed.errors import DataError, OptionError
from rmixed.manifolds.base import finite_array
from rmixed.manifolds.fixed_rank import principal_rotation
from rmixed.mixture.covariance.algebra import DENSE, cholesky, triangular_root
from rmixed.mixture.covariance.factors import FactorMixture
from rmixed.mixture.covariance.forms import BlockForm, FactorForm, Form
from rmixed.mixture.covariance.parameters import Mixture

ATTRIBUTES = {
    "factor": ("loadings_", "noise_variances_"),
    "ppca": ("loadings_", "noise_variances_"),
    "block": ("block_covariances_",),
}


def write(model: Any, mixture: Mixture, form: Form) -> None:
    if isinstance(mixture, FactorMixture):
        model.loadings_ = np.array([principal_rotation(each) for each in mixture.loadings])
        model.noise_variances_ = form.compact(mixture.noise)
    elif isinstance(form, BlockForm):
        covariances = mixture.covariances
        model.block_covariances_ = [covariances[:, form.algebra.entries_of(block)] for block in form.algebra.partition]


def read(model: Any, form: Form, weights: Array, means: Array) -> Mixture:
    if isinstance(form, BlockForm):
        return form.mixture(weights, means, _block_roots(model.block_covariances_, form, len(means)))
    assert isinstance(form, FactorForm)
    noise = finite_array(model.noise_variances_, "noise_variances_", form.shape(*means.shape))
    if noise.min() <= 0:
        raise OptionError(f"noise_variances_ must be positive, but has {noise.min():g}.")
    loadings = finite_array(model.loadings_, "loadings_", (*means.shape, form.rank))
    return FactorMixture(weights, means, np.sqrt(form.expand(noise, *means.shape)), loadings=loadings)


def _block_roots(matrices: Any, form: BlockForm, count: int) -> Array:
    algebra = form.algebra
    if len(matrices) != len(algebra.partition):
        raise DataError(f"block_covariances_ must have an array for each of the {len(algebra.partition)} blocks.")
    covariances = np.empty((count, algebra.left.size))
    for i, (block, given) in enumerate(zip(algebra.partition, matrices, strict=True)):
        stack = finite_array(given, f"block_covariances_[{i}]", (count, len(block), len(block)))
        for k, matrix in enumerate(stack):
            cholesky(matrix, f"block_covariances_[{i}][{k}]")
        covariances[:, algebra.entries_of(block)] = stack
    return algebra.root(covariances)


def written_out(mixture: Mixture, name: str) -> Array:
    """One of scikit-learn's attributes, of shape (K, d, d)."""
    factors = mixture.marginal_factors(list(range(mixture.means.shape[1])))
    if name != "covariances_":
        factors = DENSE.transposed(DENSE.inverse(triangular_root(factors)))
    matrices = factors if name == "precisions_cholesky_" else DENSE.square(factors)
    matrices.flags.writeable = False
    return matrices
