"""The tangent spaces at covariance matrices Ψ = ΛΛᵀ, in the Bures-Wasserstein and the affine-invariant metric.

In both, a tangent vector has one coordinate for each pair i ≤ j, in the order of ``numpy.triu_indices``, and moves
the factor by Δ = F (W ⊙ V), where V is the symmetric matrix of the coordinates. Then Ψ moves by ξ = ΔΛᵀ + ΛΔᵀ, and a
function with ordinary gradient Γ has slope tr(Γξ) and curvature D²f[ξ, ξ] + c·tr(ΔᵀΓΔ).

=======  =============  ===  =========================  ===  ===================
metric   Λ              F    Wᵢⱼ for i ≠ j (Wᵢᵢ = 1)    c    step
=======  =============  ===  =========================  ===  ===================
bures    U diag(s)      U    sⱼ / √(sᵢ² + sⱼ²)          2    Λ + Δ
affine   any            Λ/2  1 / √2                     4    Λ exp(W ⊙ V / 2)
=======  =============  ===  =========================  ===  ===================

Both steps follow geodesics. Singular matrices are a finite step away in the first metric, and infinitely far in the
second. Every formula takes leading axes, for a stack of matrices.
"""

from __future__ import annotations

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from rmixed._lazy import lazy
from rmixed._typing import Array, Indices
from rmixed.manifolds.base import TangentSpace, symmetric_eigen, symmetric_part

# Far below any singular value that matters, yet its square is a normal number: it makes Wᵢⱼ = 1/√2 at sᵢ = sⱼ = 0.
_TINY = 1e-150
# The affine metric has no singular points: a factor's singular values are raised to this share of the largest.
_AFFINE_FLOOR = 1e-6
# A singular value below this share of the largest is checked for being a false zero.
_SMALL = 1e-3
# Keeps the exponential of a wild trial step finite.
_MAX_EXPONENT = 100.0


class _Layout(NamedTuple):
    """Where the k coordinates sit in a matrix of order q."""

    position: Indices  # (q, q): the coordinate of each entry
    upper: Indices  # (k,): the flat position of (i, j)
    lower: Indices  # (k,): the flat position of (j, i)
    share: Array  # (k,): 1/2 on the diagonal, where the two positions are one
    identity: Array
    affine_weights: Array


@cache
def _layout(order: int) -> _Layout:
    rows, columns = np.triu_indices(order)
    index = np.empty((order, order), dtype=np.intp)
    index[rows, columns] = index[columns, rows] = np.arange(rows.size)
    identity = np.eye(order)
    share = np.where(rows == columns, 0.5, 1.0)
    weights = np.where(identity, 1.0, np.sqrt(0.5))
    return _Layout(index, rows * order + columns, columns * order + rows, share, identity, weights)


@cache
def _patterns(order: int) -> Array:
    """(k, q, q): the matrix V of each unit vector."""
    layout = _layout(order)
    return (layout.position == np.arange(layout.share.size)[:, None, None]).astype(float)


def _svd(matrix: Array) -> tuple[Array, Array, Array]:
    if matrix.ndim == 2:
        left, values, right, failed = lapack.dgesvd(matrix)
        if not failed:
            return left, values, right
    return np.linalg.svd(matrix)


def _nearest_rotation(matrix: Array) -> Array:
    left, _, right = _svd(matrix)
    return left @ right


class SPDSpace(TangentSpace):
    """The tangent space at a covariance matrix, or at each of a stack of them.

    Attributes
    ----------
    factor : ndarray of shape (..., q, q)
        Λ, with ``point`` = ΛΛᵀ. It is not triangular.
    basis : ndarray of shape (..., k, q, q)
        The velocity ξᵢ of the point along each of the k = q(q + 1)/2 coordinates.
    """

    factor: Array
    _frame: Array
    _weights: Array
    _bend: float
    # The factor that this one was stepped from. Holding that space instead would keep a whole run in memory.
    _origin: Array | None

    @lazy
    def point(self) -> Array:
        return self.factor @ self.factor.swapaxes(-1, -2)

    @lazy
    def factor_basis(self) -> Array:
        """(..., k, q, q): the velocity Δᵢ of the factor along each coordinate."""
        patterns = _patterns(self.factor.shape[-1])
        if self.factor.ndim == 2:
            return self._frame @ (patterns * self._weights)
        return self._frame[..., None, :, :] @ (patterns * self._weights[..., None, :, :])

    @lazy
    def basis(self) -> Array:
        half = self.factor_basis @ self.factor.swapaxes(-1, -2)[..., None, :, :]
        return half + half.swapaxes(-1, -2)

    def curvature(self, euclidean_gradient: Array) -> Array:
        """(..., k, k): what the Riemannian Hessian adds to D²f[ξᵢ, ξⱼ], for a symmetric ordinary gradient Γ."""
        steps = self.factor_basis
        flat = (*steps.shape[:-2], -1)
        pulled = (self._bend * euclidean_gradient)[..., None, :, :] @ steps
        return steps.reshape(flat) @ pulled.reshape(flat).swapaxes(-1, -2)

    def ambient(self, v: Array) -> Array:
        half = self._frame @ self.matrix(v) @ self.factor.swapaxes(-1, -2)
        return half + half.swapaxes(-1, -2)

    def gradient(self, euclidean_gradient: Array) -> Array:
        doubled = euclidean_gradient + euclidean_gradient.swapaxes(-1, -2)
        return self.coordinates(self._frame.swapaxes(-1, -2) @ doubled @ self.factor)

    def hessian(self, euclidean_gradient: Array, euclidean_hessian_of_v: Array, v: Array) -> Array:
        bent = self._bend * symmetric_part(euclidean_gradient) @ self._frame @ self.matrix(v)
        pulled = 2 * symmetric_part(euclidean_hessian_of_v) @ self.factor
        return self.coordinates(self._frame.swapaxes(-1, -2) @ (pulled + bent))

    def matrix(self, v: Array) -> Array:
        """(..., q, q): W ⊙ V, which has the norm of ``v``. In the affine metric it is the whitened Λ⁻¹ξΛ⁻ᵀ."""
        shape = self.factor.shape
        if len(shape) == 2:
            return v[_layout(shape[-1]).position] * self._weights
        return v.reshape(*shape[:-2], -1)[..., _layout(shape[-1]).position] * self._weights

    def coordinates(self, matrix: Array) -> Array:
        """The tangent vector whose ``matrix`` is nearest to the given one."""
        layout = _layout(matrix.shape[-1])
        flat = (matrix * self._weights).reshape(*matrix.shape[:-2], -1)
        return ((flat.take(layout.upper, -1) + flat.take(layout.lower, -1)) * layout.share).ravel()


class BuresSpace(SPDSpace):
    """``factor`` is U diag(s): U is ``axes``, and s is ``singular_values``, falling and possibly zero."""

    _bend = 2.0

    def __init__(self, factor: Array, origin: Array | None = None) -> None:
        self._frame, self.singular_values, self._rotation = _svd(factor)
        self.factor = self._frame * self.singular_values[..., None, :]
        self.size = (factor.size + self.singular_values.size) // 2
        self._origin = origin

    @property
    def axes(self) -> Array:
        return self._frame

    @lazy
    def _weights(self) -> Array:  # type: ignore[override]
        columns = self.singular_values[..., None, :] + _TINY
        weights = columns / np.hypot(columns, columns.swapaxes(-1, -2))
        return np.maximum(weights, _layout(self.factor.shape[-1]).identity)

    def retract(self, v: Array) -> BuresSpace:
        return BuresSpace(self.factor + self._frame @ self.matrix(v), self.factor)

    def transport(self, v: Array, to: BuresSpace) -> Array:
        # A step through a singular matrix reflects the factor, which only the step's own rotation remembers.
        if to._origin is self.factor:
            rotation = to._rotation.swapaxes(-1, -2)
        else:
            rotation = _nearest_rotation(self.factor.swapaxes(-1, -2) @ to.factor)
        return to.coordinates(to._frame.swapaxes(-1, -2) @ self._frame @ self.matrix(v) @ rotation)

    def escape(self, euclidean_gradient: Array) -> Array | None:
        small = self.singular_values < _SMALL * np.maximum(self.singular_values[..., :1], 1.0)
        null = self.axes * small[..., None, :]
        values, vectors = symmetric_eigen(null.swapaxes(-1, -2) @ symmetric_part(euclidean_gradient) @ null)
        pull = np.sqrt(np.maximum(-values, 0.0))
        return self.coordinates((vectors * pull[..., None, :]) @ vectors.swapaxes(-1, -2)) if pull.any() else None

    def magnitudes(self) -> Array:
        rows, columns = np.triu_indices(self.factor.shape[-1])
        return self.singular_values[..., np.maximum(rows, columns)].ravel()


class BuresScalarSpace(BuresSpace):
    """Order 1 in closed form: the coordinate is the standard deviation."""

    _frame = _weights = np.ones((1, 1))

    def __init__(self, factor: Array, origin: Array | None = None) -> None:
        self.factor, self.size = np.abs(factor), factor.size
        self._signed, self._origin = factor, origin

    @lazy
    def singular_values(self) -> Array:  # type: ignore[override]
        return self.factor[..., 0]

    @property
    def axes(self) -> Array:
        return np.ones_like(self.factor)

    @lazy
    def factor_basis(self) -> Array:
        return self.axes[..., None]

    @lazy
    def basis(self) -> Array:
        return (self.factor + self.factor)[..., None]

    def curvature(self, euclidean_gradient: Array) -> Array:
        return euclidean_gradient + euclidean_gradient

    def gradient(self, euclidean_gradient: Array) -> Array:
        return ((self.factor + self.factor) * euclidean_gradient).ravel()

    def retract(self, v: Array) -> BuresSpace:
        return BuresScalarSpace(self.factor + v.reshape(self.factor.shape), self.factor)

    def transport(self, v: Array, to: Any) -> Array:
        return v * np.copysign(1.0, to._signed.ravel()) if to._origin is self.factor else v


class AffineSpace(SPDSpace):
    """The factor is carried along each step so that parallel transport leaves coordinates as they are."""

    _bend = 4.0

    def __init__(self, factor: Array, origin: Array | None = None) -> None:
        order = factor.shape[-1]
        self.factor, self._frame, self._origin = factor, 0.5 * factor, origin
        self._weights = _layout(order).affine_weights
        self.size = (factor.size + factor.size // order) // 2

    def retract(self, v: Array) -> AffineSpace:
        values, vectors = symmetric_eigen(self.matrix(v))
        growth = np.exp(np.minimum(0.5 * values, _MAX_EXPONENT))
        return AffineSpace(self.factor @ (vectors * growth[..., None, :]) @ vectors.swapaxes(-1, -2), self.factor)

    def transport(self, v: Array, to: AffineSpace) -> Array:
        if to._origin is self.factor:
            return v
        rotation = _nearest_rotation(np.asarray(np.linalg.solve(to.factor, self.factor), dtype=float))
        return to.coordinates(rotation @ self.matrix(v) @ rotation.swapaxes(-1, -2))


def regular_factor(factor: Array) -> Array:
    """The factor itself, or if it is nearly singular, one of a slightly larger matrix."""
    left, values, right = _svd(factor)
    largest = values[..., :1]
    floor = _AFFINE_FLOOR * np.where(largest > 0, largest, 1.0)
    return factor if (values >= floor).all() else (left * np.maximum(values, floor)[..., None, :]) @ right
