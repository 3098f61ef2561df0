"""Full covariances, on SPD(d + 1)ᴷ × ℝᴷ⁻¹ (Hosseini and Sra; Sembach 2023, theorems 5.6 and 5.7).

In the symbols of ``parameters``, ``expectation`` and ``objective``, with zₖᵢ = Tₖyᵢ and Zₖᵢ = zₖᵢzₖᵢᵀ + TₖETₖᵀ,

    log hₖᵢ = log αₖ + (1 − d log 2π − log det Sₖ − tr Zₖᵢ)/2.

All first derivatives follow from the moments Mₖ = Σᵢ wᵢrₖᵢZₖᵢ + TₖΨTₖᵀ, and the M-step sets Sₖ to Mₖ/(Nₖ + κ). A
tangent vector has a whitened ξₖ for each component, so the geodesic is Fₖ exp(ξₖ) Fₖᵀ, and aₖᵢ = tr ξₖ(Zₖᵢ − I)/2 + δₖ.

    gradient    ((Nₖ + κ)I − Mₖ)/2
    Hessian     (ξₖMₖ + Mₖξₖ)/4 − Σᵢ cₖᵢ(Zₖᵢ − I)/2
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array
from rmixed.manifolds import SPD, Euclidean, Product, ProductSpace
from rmixed.mixture.covariance.algebra import DENSE, triangular_root
from rmixed.mixture.covariance.parameters import LOG_2PI, Mixture
from rmixed.mixture.likelihood.expectation import Expectation, Likelihood
from rmixed.mixture.likelihood.objective import MixtureEvaluation, MixtureObjective, log_weights_at, weights_at
from rmixed.mixture.likelihood.sweeps import Pivot, Sweeper
from rmixed.optimize import Evaluation


class AugmentedLikelihood(Likelihood):
    @lazy
    def sweeper(self) -> Sweeper:
        return Sweeper(self.columns, self.count * self.together, self.reused)

    @lazy
    def augmented_roots(self) -> tuple[Array, Array]:
        """Factors of E and of Ψ, of order d + 1. In the sample's whitened coordinates the prior's mean is zero."""
        floor, prior = np.zeros((2, len(self.columns), len(self.columns)))
        floor[:-1, :-1], prior[:-1, :-1], prior[-1, -1] = self.floor_root, self.scatter_root, math.sqrt(self.strength)
        return floor, prior

    def at(self, mixture: Mixture) -> AugmentedExpectation:
        logs = np.log(mixture.weights)
        return AugmentedExpectation(self, logs, mixture.factors, mixture.whiteners, mixture.half_logdets)


class AugmentedExpectation(Expectation):
    """``moments`` is M and ``blur`` is TETᵀ, both of shape (K, d + 1, d + 1)."""

    def __init__(
        self, likelihood: AugmentedLikelihood, log_weights: Array, factors: Array, whiteners: Array, half_logdets: Array
    ) -> None:
        super().__init__(likelihood, log_weights, half_logdets)
        self.whiteners, self.benign = whiteners, Sweeper.is_benign(factors, whiteners)
        self.blur, imagined = (DENSE.square(whiteners @ root) for root in likelihood.augmented_roots)
        self.values += 0.5 * self._totals(_traces(imagined))
        order = whiteners.shape[-1]
        offsets = log_weights - half_logdets + 0.5 * (1 - (order - 1) * LOG_2PI - _traces(self.blur))
        seen = self._sweep(np.broadcast_to(-0.5 * np.eye(order), whiteners.shape), offsets)
        self.moments = seen + self.counts[:, None, None] * self.blur + imagined

    def maximised(self, mixture: Mixture) -> Mixture:
        moments = self.moments / self.moments[:, -1:, -1:]
        shifts = moments[:, :-1, -1]
        roots = DENSE.root(moments[:, :-1, :-1] - DENSE.outer(shifts, shifts))
        return mixture.moved(self._next_weights(), shifts, roots)

    def _sweep(self, forms: Array, offsets: Array) -> Array:
        sweeper = self.likelihood.sweeper
        if not self.benign:
            return sweeper.careful(self.whiteners, forms, offsets, self._share_out)
        k, total = int(self.weights.argmax()), self.likelihood.second_moment
        self.values -= offsets[k] * total[-1, -1] - 0.5 * np.vdot(self.whiteners[k] @ total, self.whiteners[k])
        pivot = Pivot(k, self.values.size * total)
        return sweeper.fast(self.whiteners, forms, offsets, self._share_out, pivot, np.float64)


class AugmentedObjective(MixtureObjective):
    def __init__(self, likelihood: Any, origin: Mixture, rough: bool = False) -> None:
        super().__init__(likelihood, origin, rough)
        count, order, _ = shape = origin.factors.shape
        self.manifold = Product(SPD(order, "affine", count), Euclidean(count - 1))
        self.start = self.manifold.at((np.broadcast_to(np.eye(order), shape), self._log_odds))

    def at_origin(self, expectation: AugmentedExpectation) -> MixtureEvaluation:
        return _Evaluation(self.start, expectation, self.rough)

    def mixture(self, space: ProductSpace) -> Mixture:
        """The distribution of x, given that the last coordinate of y is 1."""
        top, last = space.parts[0].factor[:, :-1], space.parts[0].factor[:, -1]
        shifts = np.einsum("kij,kj->ki", top, last) / np.einsum("kj,kj->k", last, last)[:, None]
        return self.origin.moved(weights_at(space), shifts, triangular_root(top - DENSE.outer(shifts, last)))

    def _evaluate(self, likelihood: AugmentedLikelihood, space: ProductSpace) -> Evaluation:
        factor, origin = space.parts[0].factor, self.origin
        half_logdets = origin.half_logdets + np.linalg.slogdet(factor)[1]
        if not np.isfinite(half_logdets).all():
            return Evaluation(space, math.inf)
        frames = origin.factors @ factor, np.linalg.inv(factor) @ origin.whiteners
        expectation = AugmentedExpectation(likelihood, log_weights_at(space), *frames, half_logdets)
        return _Evaluation(space, expectation, self.rough)


class _Evaluation(MixtureEvaluation):
    def compute_gradient(self) -> Array:
        here = self.expectation
        expected = (here.counts + self._likelihood.strength)[:, None, None] * np.eye(here.moments.shape[-1])
        return self._join(0.5 * (expected - here.moments), self._logit_gradient())

    def linear(self, of_shifts: Array, of_logits: Array) -> Array:
        matrices = np.zeros_like(self.expectation.moments)
        matrices[:, :-1, -1] = of_shifts
        return self._join(matrices, of_logits)

    def precondition(self, v: Array) -> Array:
        (matrices, logits), masses = self.space.split(v), self._expected_masses
        scaled = matrices.reshape(masses.size, -1) * (2 / masses[:, None])
        return np.concatenate([scaled.ravel(), self._logits_preconditioned(logits)])

    def _join(self, matrices: Array, logits: Array) -> Array:
        return np.concatenate([self.space.parts[0].coordinates(matrices), logits[:-1]])

    def _hessian_times(self, v: Array) -> Array:
        of_matrices, of_logits = self.space.split(v)
        matrices, logits = self.space.parts[0].matrix(of_matrices), np.append(of_logits, 0.0)
        missing, counts = self._missing_information(matrices, logits)
        return self._join(
            0.5 * (matrices @ self.expectation.moments - missing), self._logit_information(logits) - counts
        )

    def _missing_information(self, matrices: Array, logits: Array) -> tuple[Array, Array]:
        """Σᵢ cₖᵢ(Zₖᵢ − I) and Σᵢ cₖᵢ."""
        here, sweeper = self.expectation, self._likelihood.sweeper
        excess, counts = here.blur - np.eye(matrices.shape[-1]), np.zeros_like(logits)
        arguments = here.whiteners, 0.5 * matrices, logits + 0.5 * _traces(matrices @ excess), self._centring(counts)
        if here.benign:
            sums = sweeper.fast(*arguments, Pivot(int(here.weights.argmax()), 0.0), self._dtype)
        else:
            sums = sweeper.careful(*arguments)
        return sums + counts[:, None, None] * excess, counts


def _traces(stack: Array) -> Array:
    return np.einsum("kii->k", stack)
