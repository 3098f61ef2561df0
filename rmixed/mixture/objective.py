"""The cost on SPD(d + 1)ᴷ × ℝᴷ⁻¹, with its gradient and Hessian (Sembach 2023, theorems 5.6 and 5.7).

The weights are α = softmax(η, 0). A tangent vector is (ξ, δ) with ξₖ whitened, so the geodesic is Fₖ exp(ξₖ) Fₖᵀ. In
the symbols of ``likelihood``, with all sums divided by the total weight and ν = Σₖ (Nₖ + ζ):

    gradient    ((Nₖ + κ)I − Mₖ)/2                           ναₖ − Nₖ − ζ
    Hessian     (ξₖMₖ + Mₖξₖ)/4 − Σᵢ cₖᵢ(Zₖᵢ − I)/2          ναₖ(δₖ − αᵀδ) − Σᵢ cₖᵢ

where aₖᵢ = tr ξₖ(Zₖᵢ − I)/2 + δₖ and cₖᵢ = wᵢrₖᵢ(aₖᵢ − Σⱼ rⱼᵢaⱼᵢ). The Hessian's first terms are the information that
known labels would give, and the second what not knowing them takes away. The preconditioner inverts the expectation
of the first, which makes a preconditioned gradient step an EM step to first order.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array, Indices
from rmixed.manifolds import SPD, Euclidean, Product, ProductSpace
from rmixed.mixture.likelihood import Expectation, Likelihood, traces
from rmixed.mixture.parameters import Mixture, triangular_root
from rmixed.mixture.sweeps import Pivot
from rmixed.optimize import Evaluation

_LEAST_WEIGHT = 1e-300
# A component with less mass than this is scaled as if it had this much.
_LEAST_MASS = 1e-12
# Far below single precision's digits, and far above its subnormal numbers.
_NEGLIGIBLE = 1e-15
_KEPT_PRODUCTS = 12


class MixtureObjective:
    """The cost near a mixture, the ``origin``.

    A point holds each S in the whitened coordinates of the origin's component. That is an isometry, and keeps the
    matrices well conditioned however narrow the components are. With ``rough``, Hessian products use single
    precision where that is safe; it changes the path, but not the cost, the gradient or the optimum.
    """

    def __init__(self, likelihood: Likelihood, origin: Mixture, rough: bool = False) -> None:
        self.likelihood, self.origin, self.rough = likelihood, origin, rough
        count, order, _ = origin.factors.shape
        self.manifold = Product(SPD(order, "affine", count), Euclidean(count - 1))
        self.n_terms = likelihood.shares.size

    @property
    def start(self) -> ProductSpace:
        """The tangent space at the origin."""
        logs, shape = np.log(self.origin.weights), self.origin.factors.shape
        return self.manifold.at((np.broadcast_to(np.eye(shape[-1]), shape), logs[:-1] - logs[-1]))

    def at_origin(self, expectation: Expectation) -> MixtureEvaluation:
        """The evaluation at ``start``, from the origin's E-step."""
        return self._wrap(self.start, expectation)

    def evaluate(self, space: ProductSpace) -> Evaluation:
        return self._evaluate(self.likelihood, space)

    def evaluate_batch(self, space: ProductSpace, rows: Indices) -> Evaluation:
        return self._evaluate(self.likelihood.batch(rows, self.origin.weights.size), space)

    def mixture(self, space: ProductSpace) -> Mixture:
        """The parameters at a point: x given that the last coordinate of y is 1."""
        top, last = space.parts[0].factor[:, :-1], space.parts[0].factor[:, -1]
        shifts = np.einsum("kij,kj->ki", top, last) / np.einsum("kj,kj->k", last, last)[:, None]
        weights = np.maximum(np.exp(_log_weights(space)), _LEAST_WEIGHT)
        return self.origin.moved(weights, shifts, triangular_root(top - shifts[:, :, None] * last[:, None]))

    def _evaluate(self, likelihood: Likelihood, space: ProductSpace) -> Evaluation:
        factor, origin = space.parts[0].factor, self.origin
        half_logdets = origin.half_logdets + np.linalg.slogdet(factor)[1]
        if not np.isfinite(half_logdets).all():
            return Evaluation(space, math.inf)
        whiteners = np.linalg.inv(factor) @ origin.whiteners
        expectation = Expectation(likelihood, _log_weights(space), origin.factors @ factor, whiteners, half_logdets)
        return self._wrap(space, expectation)

    def _wrap(self, space: ProductSpace, expectation: Expectation) -> MixtureEvaluation:
        return MixtureEvaluation(space, expectation, np.float32 if self.rough and expectation.benign else np.float64)


def _log_weights(space: ProductSpace) -> Array:
    logits = np.append(space.parts[1].point, 0.0)
    return logits - np.logaddexp.reduce(logits)


class MixtureEvaluation(Evaluation):
    """The cost and its derivatives at one point."""

    def __init__(self, space: ProductSpace, expectation: Expectation, dtype: Any) -> None:
        super().__init__(space, expectation.value)
        self.expectation, self._likelihood, self._dtype = expectation, expectation.likelihood, dtype
        self._products: list[tuple[Array, Array]] = []
        self._identity = np.eye(expectation.moments.shape[-1])
        self._masses = expectation.counts + self._likelihood.concentration

    def split(self, v: Array) -> tuple[Array, Array]:
        """ξ, and δ with its last zero."""
        matrices, logits = self.space.split(v)
        return self.space.parts[0].matrix(matrices), np.append(logits, 0.0)

    def join(self, matrices: Array, logits: Array) -> Array:
        return np.concatenate([self.space.parts[0].coordinates(matrices), logits[:-1]])

    def compute_gradient(self) -> Array:
        here = self.expectation
        expected = (here.counts + self._likelihood.strength)[:, None, None] * self._identity
        return self.join(0.5 * (expected - here.moments), self._masses.sum() * here.weights - self._masses)

    def hessian_product(self, v: Array) -> Array:
        # After a rejected step, conjugate gradients retrace their first directions.
        for direction, product in self._products:
            if direction[0] == v[0] and np.array_equal(direction, v):
                return product.copy()
        product = self._hessian_times(v)
        if len(self._products) < _KEPT_PRODUCTS:
            self._products.append((v.copy(), product.copy()))
        return product

    def _hessian_times(self, v: Array) -> Array:
        matrices, logits = self.split(v)
        weights = self.expectation.weights
        missing, missing_counts = self._missing_information(matrices, logits)
        complete = self._masses.sum() * weights * (logits - weights @ logits)
        return self.join(0.5 * (matrices @ self.expectation.moments - missing), complete - missing_counts)

    def precondition(self, v: Array) -> Array:
        matrices, logits = self.space.split(v)
        masses = self._expected_masses
        scaled = matrices.reshape(masses.size, -1) * (2 / masses[:, None])
        return np.concatenate([scaled.ravel(), logits / masses[:-1] + logits.sum() / masses[-1]])

    @lazy
    def _expected_masses(self) -> Array:
        return np.maximum(self.expectation.weights + self._likelihood.strength, _LEAST_MASS)

    def _missing_information(self, matrices: Array, logits: Array) -> tuple[Array, Array]:
        """Σᵢ cₖᵢ(Zₖᵢ − I) and Σᵢ cₖᵢ."""
        here, sweeper = self.expectation, self._likelihood.sweeper
        excess = here.blur - self._identity
        offsets = logits + 0.5 * traces(matrices @ excess)
        counts, blocks = np.zeros_like(logits), iter(self._responsibilities)

        def centre(slopes: Array, block: slice) -> Array:
            plain, weighted = next(blocks)
            slopes -= np.einsum("kn,kn->n", plain, slopes)
            slopes *= weighted
            counts[:] += slopes.sum(axis=1)
            return slopes

        if here.benign:
            pivot = Pivot(int(here.weights.argmax()), 0.0)
            sums = sweeper.fast(here.whiteners, 0.5 * matrices, offsets, centre, pivot, self._dtype)
        else:
            sums = sweeper.careful(here.whiteners, 0.5 * matrices, offsets, centre)
        return sums + counts[:, None, None] * excess, counts

    @lazy
    def _responsibilities(self) -> list[tuple[Any, Any]]:
        """r and wr for each block, in the precision of the products."""
        pairs = []
        for block, parts in zip(self._likelihood.sweeper.blocks, self.expectation.responsibilities, strict=True):
            plain = np.maximum(parts, _NEGLIGIBLE).astype(self._dtype) if self._dtype is np.float32 else parts
            pairs.append((plain, plain * self._likelihood.shares[block].astype(self._dtype)))
        return pairs
