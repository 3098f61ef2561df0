"""A Newton model for costs whose optimum has entries of zero.

In the Riemannian Hessian Π(Y ⊙ DG[ξ] + S ⊙ v/2) of ``rmixed.manifolds.fisher``, each entry that should grow is a
direction of negative curvature, and there are thousands. With |S| in place of S/2 (Coleman and Li's model for bounds)
it is positive definite for a convex cost, and a full step along the "clip" retraction takes an entry that should vanish
nearly to zero. The two agree at an interior optimum, where S = 0. With c for the size of DG, the diagonal cX + |S|
preconditions it, and does so exactly for a squared distance.

For any slack S and row sums r, a convex cost is nowhere lower than at X by more than ⟨S, X⟩ − Σᵢ rᵢ minⱼ Sᵢⱼ.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array
from rmixed.manifolds import FisherSpace
from rmixed.optimize import TruncatedCG, TrustRegion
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

    @lazy
    def stiffness(self) -> Array:
        """What the bounds add to the diagonal."""
        return np.abs(self.slack)

    def gap(self) -> float:
        return first_order_gap(self.space.point, self.slack)

    def compute_gradient(self) -> Array:
        return (self.space.root * self.slack).ravel()

    def hessian_product(self, v: Array) -> Array:
        return self.space.hessian_from_slack(2 * self.stiffness, self.euclidean_hessian_product(v), v)

    def precondition(self, v: Array) -> Array:
        return self._inverse_diagonal(v)

    @lazy
    def _inverse_diagonal(self) -> Callable[[Array], Array]:
        return self.space.diagonal_solver(self._curvature * self.space.point + self.stiffness)


def configured(method: str) -> Any:
    """The trust region solves its subproblem only roughly, since no run goes far."""
    return TrustRegion(TruncatedCG(exponent=0.0, max_iterations=200)) if method == "ntr" else method


def run_length(method: Any) -> int:
    """The iterations after which a run is begun afresh."""
    return 200 if method in ("cg", "lbfgs", "descent") else 20


def first_order_gap(matrix: Array, slack: Array) -> float:
    """The bound above."""
    return float(np.vdot(slack - slack.min(1, keepdims=True), matrix))


def inset(manifold: Any, matrix: Array, share: float) -> FisherSpace:
    """The tangent space a share of the way from a matrix, which may have zeros, to the centre."""
    return manifold.at(matrix + max(share, 1e-20) * (manifold.center() - matrix))
