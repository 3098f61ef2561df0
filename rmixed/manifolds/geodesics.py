"""Distances, exponentials and logarithms of covariance matrices A = ΛΛᵀ and B = MMᵀ, or of stacks of them.

Affine-invariant: with Λ⁻¹M = U diag(s) Vᵀ, the logarithm is ΛU diag(2 log s) UᵀΛᵀ and the distance is ‖2 log s‖.
Bures-Wasserstein: with the rotation Q that brings MQ nearest to Λ, the path is the straight line from Λ to MQ.

Working on factors keeps the digits that the textbook formulas, with their square roots of products, lose.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rmixed._typing import Array
from rmixed.errors import DataError
from rmixed.manifolds.base import symmetric_part


class Metric(NamedTuple):
    """The three maps of a metric, for arguments that have been checked."""

    squared_distance: Callable[[Array, Array], Array]
    log: Callable[[Array, Array], Array]
    exp: Callable[[Array, Array], Array]


def _transposed(stack: Array) -> Array:
    return stack.swapaxes(-1, -2)


def _from_spectrum(vectors: Array, values: Array) -> Array:
    return symmetric_part((vectors * values[..., None, :]) @ _transposed(vectors))


def _regular_root(point: Array) -> Array:
    try:
        return np.asarray(np.linalg.cholesky(point), dtype=float)
    except np.linalg.LinAlgError:
        raise DataError(
            "point must not be singular: a velocity does not determine a path from there. Start from the other "
            "matrix, or add a small multiple of the identity."
        ) from None


def _any_root(point: Array) -> Array:
    try:
        return _regular_root(point)
    except DataError:
        values, vectors = np.linalg.eigh(point)
        return vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]


def _affine_spectrum(point: Array, other: Array) -> tuple[Array, Array]:
    """ΛU, and the logarithms of the eigenvalues of A⁻¹B."""
    root = _regular_root(point)
    left, values, _ = np.linalg.svd(np.linalg.inv(root) @ _regular_root(other))
    return root @ left, 2 * np.log(values)


def _affine_squared_distance(point: Array, other: Array) -> Array:
    return np.sum(_affine_spectrum(point, other)[1] ** 2, axis=-1)


def _affine_log(point: Array, other: Array) -> Array:
    return _from_spectrum(*_affine_spectrum(point, other))


def _affine_exp(point: Array, velocity: Array) -> Array:
    root = _regular_root(point)
    inverse = np.asarray(np.linalg.inv(root), dtype=float)
    values, vectors = np.linalg.eigh(inverse @ velocity @ _transposed(inverse))
    return _from_spectrum(root @ vectors, np.exp(values))


def _bures_step(root: Array, other: Array) -> Array:
    """MQ − Λ."""
    target = _any_root(other)
    left, _, right = np.linalg.svd(_transposed(target) @ root)
    return target @ left @ right - root


def _bures_squared_distance(point: Array, other: Array) -> Array:
    return np.sum(_bures_step(_any_root(point), other) ** 2, axis=(-1, -2))


def _bures_log(point: Array, other: Array) -> Array:
    root = _regular_root(point)
    return 2 * symmetric_part(_bures_step(root, other) @ _transposed(root))


def _bures_exp(point: Array, velocity: Array) -> Array:
    """(I + L)A(I + L), where LA + AL is the velocity."""
    axes, spreads, _ = np.linalg.svd(_regular_root(point))
    lyapunov = _transposed(axes) @ velocity @ axes / (spreads[..., :, None] ** 2 + spreads[..., None, :] ** 2)
    return _from_spectrum(axes + axes @ lyapunov, spreads**2)


METRICS = {
    "affine": Metric(_affine_squared_distance, _affine_log, _affine_exp),
    "bures": Metric(_bures_squared_distance, _bures_log, _bures_exp),
}
