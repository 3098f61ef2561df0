"""The cost as a function on a manifold: what every ``covariance_type`` shares.

The last part of a point is K − 1 log-odds η, with weights α = softmax(η, 0). In the terms of ``expectation``, with the
prior's concentration ζ and ν = Σₖ (Nₖ + ζ), their gradient is ναₖ − Nₖ − ζ, and along δ their Hessian is ναₖ(δₖ − αᵀδ)
− Σᵢ cₖᵢ. Here cₖᵢ = wᵢrₖᵢ(aₖᵢ − Σⱼ rⱼᵢaⱼᵢ), and aₖᵢ is the slope of log hₖᵢ along the whole tangent vector.

Every part of the Hessian is the information that known labels would give, less such a sum, which not knowing them takes
away. The preconditioner inverts the expectation of the first, which makes a gradient step an EM step to first order.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array, Indices
from rmixed.manifolds import Product, ProductSpace
from rmixed.mixture.covariance.parameters import Mixture
from rmixed.mixture.likelihood.sweeps import Weigh
from rmixed.optimize import Evaluation

_LEAST_WEIGHT = 1e-300
# A component with less mass than this is scaled as if it had this much.
_LEAST_MASS = 1e-12
# Far below single precision's digits, and far above its subnormal numbers.
_NEGLIGIBLE = 1e-15
_KEPT_PRODUCTS = 12


class MixtureObjective(ABC):
    """The cost near a mixture, the ``origin``.

    A point holds each component in the whitened coordinates of the origin's component, which keeps the matrices well
    conditioned however narrow the components are. With ``rough``, Hessian products use single precision where that is
    safe; it changes the path, but not the cost, the gradient or the optimum.
    """

    manifold: Product
    start: ProductSpace

    def __init__(self, likelihood: Any, origin: Mixture, rough: bool = False) -> None:
        self.likelihood, self.origin, self.rough = likelihood, origin, rough
        self.n_terms = likelihood.shares.size
        self._log_odds = np.log(origin.weights[:-1]) - np.log(origin.weights[-1])

    def evaluate(self, space: ProductSpace) -> Evaluation:
        return self._evaluate(self.likelihood, space)

    def evaluate_batch(self, space: ProductSpace, rows: Indices) -> Evaluation:
        return self._evaluate(self.likelihood.batch(rows), space)

    @abstractmethod
    def at_origin(self, expectation: Any) -> MixtureEvaluation:
        """The evaluation at ``start``, from the origin's E-step."""

    @abstractmethod
    def mixture(self, space: ProductSpace) -> Mixture:
        """The parameters at a point."""

    @abstractmethod
    def _evaluate(self, likelihood: Any, space: ProductSpace) -> Evaluation: ...


def log_weights_at(space: ProductSpace) -> Array:
    logits = np.append(space.parts[-1].point, 0.0)
    return logits - np.logaddexp.reduce(logits)


def weights_at(space: ProductSpace) -> Array:
    return np.maximum(np.exp(log_weights_at(space)), _LEAST_WEIGHT)


class MixtureEvaluation(Evaluation, ABC):
    """The cost and its derivatives at one point."""

    def __init__(self, space: ProductSpace, expectation: Any, rough: bool) -> None:
        super().__init__(space, expectation.value)
        self.expectation, self._likelihood = expectation, expectation.likelihood
        self._dtype = np.float32 if rough and expectation.benign else np.float64
        self._products: list[tuple[Array, Array]] = []
        self._masses = expectation.counts + self._likelihood.concentration

    @abstractmethod
    def linear(self, of_shifts: Array, of_logits: Array) -> Array:
        """At the origin, the gradient of a function with these slopes in the whitened means and in all K log-odds."""

    @abstractmethod
    def _hessian_times(self, v: Array) -> Array: ...

    def hessian_product(self, v: Array) -> Array:
        # After a rejected step, conjugate gradients retrace their first directions.
        for direction, product in self._products:
            if direction[0] == v[0] and np.array_equal(direction, v):
                return product.copy()
        product = self._hessian_times(v)
        if len(self._products) < _KEPT_PRODUCTS:
            self._products.append((v.copy(), product.copy()))
        return product

    def _logit_gradient(self) -> Array:
        return self._masses.sum() * self.expectation.weights - self._masses

    def _logit_information(self, logits: Array) -> Array:
        weights = self.expectation.weights
        return self._masses.sum() * weights * (logits - weights @ logits)

    def _logits_preconditioned(self, free: Array) -> Array:
        return free / self._expected_masses[:-1] + free.sum() / self._expected_masses[-1]

    @lazy
    def _expected_masses(self) -> Array:
        return np.maximum(self.expectation.weights + self._likelihood.strength, _LEAST_MASS)

    def _centring(self, counts: Array) -> Weigh:
        """What turns a sweep's slopes aₖᵢ into cₖᵢ, and adds Σᵢ cₖᵢ to ``counts``."""
        blocks = iter(self._responsibilities)

        def centre(slopes: Array, block: slice) -> Array:
            plain, weighted = next(blocks)
            slopes -= np.einsum("kn,kn->n", plain, slopes)
            slopes *= weighted
            counts[:] += slopes.sum(axis=1)
            return slopes

        return centre

    @lazy
    def _responsibilities(self) -> list[tuple[Any, Any]]:
        """r and wr for each block, in the precision of the products."""
        pairs = []
        for block, parts in self.expectation.responsibilities:
            plain = (parts * (parts > _NEGLIGIBLE)).astype(self._dtype) if self._dtype is np.float32 else parts
            pairs.append((plain, plain * self._likelihood.shares[block].astype(self._dtype)))
        return pairs
