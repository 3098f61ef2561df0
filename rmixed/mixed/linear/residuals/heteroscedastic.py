"""The linear criterion when the rows' variances are estimated too.

Each evaluation sums the cross-products anew, with the weights u = exp(−Cδ). With leverages h and residuals r, both
conditional on the random effects,

    ∂f/∂δ = Cᵀ(1 − h − u r²/σ²),

where under ML h leaves out the fixed effects' share. Second derivatives in δ are central differences of the gradient.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array
from rmixed.manifolds import Euclidean, Manifold
from rmixed.manifolds.euclidean import EuclideanSpace
from rmixed.manifolds.product import ProductSpace
from rmixed.mixed.linear.problem import LinearCriterion, LinearProblem, LinearValue
from rmixed.mixed.linear.sums import Anchor, Sums

_STEP = 1e-4
# No variance is ever e^60 times another; beyond that, products of weights could overflow.
_MOST_LOG_WEIGHT = 60.0


@dataclass(frozen=True, kw_only=True)
class HeteroscedasticCriterion(LinearCriterion):
    """δ is the last part of a point."""

    @lazy
    def contrasts(self) -> Array:
        assert self.model.dispersion is not None
        return self.model.dispersion.contrasts

    @lazy
    def stacked(self) -> Array:
        """Mᵀ = [X y]ᵀ, conditioned."""
        assert self.model.columns is not None and self.model.residual is not None
        return np.vstack([self.model.columns.expand(np.eye(len(self.model.conditioning.kept))), self.model.residual])

    @property
    def others(self) -> Sequence[Manifold]:
        return (*super().others, Euclidean(len(self.contrasts)))

    @property
    def work(self) -> float:
        return (1 + 2 * len(self.contrasts)) * (super().work + 20.0 * self.stacked.size)

    def start(self, factors: Sequence[Array]) -> HeteroscedasticPoint:
        return self.evaluate(
            ProductSpace([*self._plain.start(factors).space.parts, EuclideanSpace(np.zeros(len(self.contrasts)))])
        )

    def evaluate(self, space: ProductSpace) -> HeteroscedasticPoint:
        return HeteroscedasticPoint(self, space)

    @property
    def _plain(self) -> LinearCriterion:
        return LinearCriterion(covariances=self.covariances, model=self.model, reml=self.reml, profiled=self.profiled)


class HeteroscedasticPoint(LinearValue):
    criterion: HeteroscedasticCriterion

    def __init__(self, criterion: HeteroscedasticCriterion, space: ProductSpace) -> None:
        assert criterion.model.columns is not None
        self._random, self.shifts = criterion.model.columns.random, space.parts[-1].point
        log_weights = -self.shifts @ criterion.contrasts
        self.weights = np.exp(np.clip(log_weights, -_MOST_LOG_WEIGHT, _MOST_LOG_WEIGHT))
        model = self._reweighted(criterion)
        super().__init__(criterion, space, model)
        if np.abs(log_weights).max() > _MOST_LOG_WEIGHT:
            self.value = math.inf
        if math.isfinite(self.value) and self.needs_anchor:
            effects = self.likelihood.effects
            rest = criterion.stacked - self._random.expand(effects)
            anchor = Anchor(effects, self._random.project(rest * self.weights), rest * self.weights @ rest.T)
            super().__init__(criterion, space, replace(model, sums=replace(model.sums, anchor=anchor)))

    def _reweighted(self, criterion: HeteroscedasticCriterion) -> LinearProblem:
        model, weighted = criterion.model, criterion.stacked * self.weights
        log_weights = model.conditioning.log_weights + float(np.log(self.weights).sum())
        return LinearProblem(
            replace(model.conditioning, log_weights=log_weights),
            model.covariances,
            model.system.reweighted(self._random.gram(self.weights)),
            Sums(self._random.project(weighted), weighted @ criterion.stacked.T, model.sums.origin),
        )

    @lazy
    def remainders(self) -> Array:
        """√u L⁻¹(M − Zb)ᵀ for MᵀH⁻¹M = LLᵀ: what the random effects leave of each column, made orthonormal."""
        rest = self.criterion.stacked - self._random.expand(self.likelihood.effects)
        return self.likelihood.inverse_root @ rest * np.sqrt(self.weights)

    @lazy
    def other_slopes(self) -> Sequence[Array]:
        likelihood, squares = self.likelihood, self.remainders**2
        leverages = self.weights * self._random.quadratic_forms(likelihood.factored.covariance())
        if likelihood.reml:
            leverages += squares[:-1].sum(0)
        return [*super().other_slopes, self.criterion.contrasts @ (1 - leverages - likelihood.misfit * squares[-1])]

    def second_derivatives(self) -> Array:
        own, count = super().second_derivatives(), len(self.shifts)
        second = np.pad(own, (0, count))
        for j, step in enumerate(_STEP * np.eye(count), len(own)):
            second[j] = second[:, j] = (self._gradient_at(step) - self._gradient_at(-step)) / (2 * _STEP)
        return second

    def _gradient_at(self, step: Array) -> Array:
        moved = self.criterion.evaluate(ProductSpace([*self.space.parts[:-1], self.space.parts[-1].retract(step)]))
        return moved.gradient if math.isfinite(moved.value) else self.gradient
