"""The Fisher metric Σ ξᵢⱼ²/Xᵢⱼ on positive matrices with given sums (Douik and Hassibi).

With Y = √X the coordinates are v = ξ/Y, twice the velocity of Y. The normal directions are Y ⊙ (α1ᵀ + 1βᵀ), and Π
removes them. For an ordinary gradient G, let S = G − α1ᵀ − 1βᵀ be the slack that makes Y ⊙ S tangent. Then

    grad f = Y ⊙ S          Hess f[v] = Π(Y ⊙ DG[ξ] + S ⊙ v/2)

since the derivatives of α and β only add a normal direction. An entry of zero with positive slack is therefore an
ordinary minimum in Y, and one with negative slack a saddle.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array
from rmixed.manifolds.base import TangentSpace
from rmixed.manifolds.margins import Margins, Solve

# An entry below this share of its usual size is checked for being a false zero.
_SMALL = 1e-3


class FisherSpace(TangentSpace):
    """The tangent space at a stochastic matrix.

    Attributes
    ----------
    root : ndarray
        The square roots of the entries.
    """

    def __init__(self, manifold: Any, point: Array, origin: Array | None = None, flips: Array | None = None) -> None:
        self.point, self.size = point, point.size
        self._manifold = manifold
        self.margins: Margins = manifold.margins
        # The point that this one was stepped from, and −1 where that step took a root through zero.
        self._origin, self._flips = origin, flips
        self._last_slack: tuple[Array, Array] | None = None

    @lazy
    def root(self) -> Array:
        return np.sqrt(self.point)

    @lazy
    def _solve(self) -> Solve:
        return self.margins.system(self.point)

    def matrix(self, v: Array) -> Array:
        """A tangent vector in the shape of the point."""
        return v.reshape(self.point.shape)

    def retract(self, v: Array) -> FisherSpace:
        point, flips = self._manifold.move(self, self.matrix(v))
        return FisherSpace(self._manifold, point, self.point, flips)

    def velocity(self, v: Array, to: FisherSpace) -> Array:
        return to.project(self._manifold.curve.velocity(self, self.matrix(v), to))

    def acceleration(self, v: Array) -> Array:
        return self.project(self._manifold.curve.acceleration(self, self.matrix(v)))

    def transport(self, v: Array, to: FisherSpace) -> Array:
        return to.project(v if to._flips is None or to._origin is not self.point else v * to._flips.ravel())

    def project(self, v: Array) -> Array:
        matrix = self.margins.tidy(self.matrix(v))
        return (matrix - self.root * _fit(self._solve, self.root, matrix)).ravel()

    def ambient(self, v: Array) -> Array:
        return self.root * self.matrix(v)

    def slack(self, euclidean_gradient: Array) -> Array:
        """S: at a minimum it is zero on positive entries, and not negative on entries of zero."""
        slack = self.margins.tidy(euclidean_gradient)
        # The second pass removes the rounding of the first, which is large beside a small slack.
        for _ in range(2):
            slack = slack - _fit(self._solve, self.point, slack)
        return slack

    def gradient(self, euclidean_gradient: Array) -> Array:
        return (self.root * self.slack(euclidean_gradient)).ravel()

    def hessian(self, euclidean_gradient: Array, euclidean_hessian_of_v: Array, v: Array) -> Array:
        # A solver asks for many products with one gradient, and comparing costs far less than solving.
        if self._last_slack is None or not np.array_equal(self._last_slack[0], euclidean_gradient):
            self._last_slack = euclidean_gradient.copy(), self.slack(euclidean_gradient)
        return self.hessian_from_slack(self._last_slack[1], euclidean_hessian_of_v, v)

    def hessian_from_slack(self, slack: Array, euclidean_hessian_of_v: Array, v: Array) -> Array:
        """As ``hessian``, for a caller that has kept the slack."""
        return self.project(self.root * euclidean_hessian_of_v + 0.5 * slack * self.matrix(v))

    def escape(self, euclidean_gradient: Array) -> Array | None:
        small = self.point < _SMALL * self.margins.center()
        pull = np.maximum(-self.slack(euclidean_gradient), 0.0) * small
        return self.project(np.sqrt(pull)) if pull.any() else None

    def diagonal_solver(self, diagonal: Array) -> Callable[[Array], Array]:
        """The inverse of v ↦ Π(diagonal ⊙ v) on tangent vectors, for a positive diagonal: a preconditioner."""
        root, scaled = self.root, self.root / diagonal
        solve = self.margins.system(root * scaled)

        def apply(v: Array) -> Array:
            matrix = self.matrix(v)
            return (matrix / diagonal - scaled * _fit(solve, scaled, matrix)).ravel()

        return apply


def _fit(solve: Solve, factor: Array, matrix: Array) -> Array:
    """The α1ᵀ + 1βᵀ that, times the system's weights, has the sums of factor ⊙ matrix."""
    product = factor * matrix
    return np.add.outer(*solve(product.sum(1), product.sum(0)))
