"""A Newton model for costs whose optimum has entries of zero.

In the Riemannian Hessian Π(Y ⊙ DG[ξ] + S ⊙ v/2) of ``rmixed.manifolds.fisher``, each entry that should grow is a
direction of negative curvature, and there are thousands. With |S| in place of S/2 (Coleman and Li's model for bounds)
it is positive definite for a convex cost, and a full step along the "clip" retraction takes an entry that should vanish
nearly to zero. The two agree at an interior optimum, where S = 0. With c for the size of DG, the diagonal cX + |S|
preconditions it, and does so exactly for a squared distance.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from rmixed._typing import Array
from rmixed.manifolds import FisherSpace, lazy
from rmixed.optimize.problem import Evaluation, ProblemEvaluation


class InteriorEvaluation(Evaluation):
    """A cost on a stochastic manifold with this model in place of its Hessian."""

    def __init__(self, plain: ProblemEvaluation, curvature: float) -> None:
        super().__init__(plain.space, plain.value)
        self._plain, self._curvature = plain, curvature

    def euclidean_gradient(self) -> Array:
        return self._plain.euclidean_gradient

    def euclidean_hessian_product(self, v: Array) -> Array:
        return self._plain.euclidean_hessian_product(v)

    @lazy
    def slack(self) -> Array:
        return self.space.slack(self.euclidean_gradient())

    def compute_gradient(self) -> Array:
        return (self.space.root * self.slack).ravel()

    def hessian_product(self, v: Array) -> Array:
        return self.space.hessian_from_slack(2 * np.abs(self.slack), self.euclidean_hessian_product(v), v)

    def precondition(self, v: Array) -> Array:
        return self._inverse_diagonal(v)

    @lazy
    def _inverse_diagonal(self) -> Callable[[Array], Array]:
        return self.space.diagonal_solver(self._curvature * self.space.point + np.abs(self.slack))


def inset(manifold: Any, matrix: Array, share: float) -> FisherSpace:
    """The tangent space a share of the way from a matrix, which may have zeros, to the centre."""
    return manifold.at(matrix + max(share, 1e-20) * (manifold.center() - matrix))
