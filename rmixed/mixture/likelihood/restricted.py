"""Tied, diagonal, spherical and block-diagonal covariances, on (their manifold) × ℝᴷᵈ × ℝᴷ⁻¹.

These restrictions are not linear in the augmented matrix, so the means are coordinates of their own. In the symbols of
``expectation`` and ``objective``, with Σₖ = RₖRₖᵀ, Tₖ = Rₖ⁻¹ and zₖᵢ = Tₖ(xᵢ − μₖ), let mₖ, fₖ and Mₖ be the sums of 1,
z and zzᵀ + TETᵀ, weighted by wᵢrₖᵢ and with the prior's imaginary points. A step leads to μₖ + Rₖbₖ and Rₖ exp(ξₖ) Rₖᵀ,
so that aₖᵢ = δₖ + bₖᵀzₖᵢ + tr ξₖ(zₖᵢzₖᵢᵀ + TₖETₖᵀ − I)/2.

                means                        covariances, summed over entries that are equal
    gradient    −fₖ                          (mₖI − Mₖ)/2
    Hessian     mₖbₖ + ξₖfₖ − Σᵢ cₖᵢzₖᵢ       ξₖMₖ/2 + bₖfₖᵀ − Σᵢ cₖᵢ(zₖᵢzₖᵢᵀ + TₖETₖᵀ − I)/2
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array
from rmixed.manifolds import Euclidean, Product, ProductSpace
from rmixed.mixture.covariance.algebra import DENSE
from rmixed.mixture.covariance.blocks import Blocks
from rmixed.mixture.covariance.parameters import LOG_2PI, Mixture
from rmixed.mixture.likelihood.expectation import Expectation, Likelihood
from rmixed.mixture.likelihood.objective import MixtureEvaluation, MixtureObjective, log_weights_at, weights_at
from rmixed.mixture.likelihood.restricted_sweeps import (
    BlockSweeper,
    DiagonalSweeper,
    Frames,
    Quadratics,
    RestrictedSweeper,
    TiedSweeper,
)
from rmixed.optimize import Evaluation


class RestrictedLikelihood(Likelihood):
    @lazy
    def sweeper(self) -> RestrictedSweeper:
        if isinstance(self.form.algebra, Blocks):
            return BlockSweeper(self.columns, self.count * self.together, self.form.algebra)
        kind = TiedSweeper if self.form.algebra is DENSE else DiagonalSweeper
        return kind(self.columns, self.count * self.together)

    @lazy
    def identity(self) -> Array:
        return self.form.algebra.from_diagonal(np.ones(len(self.columns) - 1))

    def at(self, mixture: Mixture) -> RestrictedExpectation:
        frames = Frames(mixture.means, mixture.inverse_roots)
        return RestrictedExpectation(self, np.log(mixture.weights), frames, mixture.half_logdets)


class RestrictedExpectation(Expectation):
    """``masses``, ``firsts`` and ``seconds`` are m, f and M, and ``blur`` is TETᵀ."""

    def __init__(
        self, likelihood: RestrictedLikelihood, log_weights: Array, frames: Frames, half_logdets: Array
    ) -> None:
        super().__init__(likelihood, log_weights, half_logdets)
        algebra, strength, (means, whiteners) = likelihood.form.algebra, likelihood.strength, frames
        self.frames, self.benign = frames, likelihood.sweeper.is_benign(frames)
        self.blur = algebra.square(algebra.times(whiteners, likelihood.floor_root))
        centre = -algebra.apply(whiteners, means)
        imagined = algebra.square(algebra.times(whiteners, likelihood.scatter_root))
        imagined += strength * algebra.outer(centre, centre)
        self.values += 0.5 * self._totals(algebra.diagonal(imagined).sum(axis=1) + strength)
        offsets = log_weights - half_logdets - 0.5 * (algebra.diagonal(self.blur) + LOG_2PI).sum(axis=1)
        firsts, seconds = self._sweep(Quadratics(-0.5 * likelihood.identity, np.zeros_like(means), offsets))
        self.masses, self.firsts = self.counts + strength, firsts + strength * centre
        self.seconds = seconds + algebra.each(self.counts) * self.blur + imagined

    def maximised(self, mixture: Mixture) -> Mixture:
        form, shifts = self.likelihood.form, self.firsts / self.masses[:, None]
        scatters = self.seconds - form.algebra.outer(shifts, self.firsts)
        roots = form.algebra.root(form.covariances(scatters, self.masses, self.likelihood.count))
        return mixture.moved(self._next_weights(), shifts, roots)

    def _sweep(self, logs: Quadratics) -> tuple[Array, Array]:
        likelihood = self.likelihood
        if not self.benign:
            return likelihood.sweeper.careful(self.frames, logs, self._share_out)
        firsts, seconds = likelihood.sweeper.fast(self.frames, logs, self._share_out, np.float64)
        if isinstance(likelihood.sweeper, TiedSweeper):
            whiteners = self.frames.whiteners
            common = whiteners @ likelihood.second_moment[:-1, :-1] @ DENSE.transposed(whiteners) / likelihood.count
            self.values += 0.5 * self._totals(DENSE.diagonal(common).sum(axis=1))
            seconds += common
        return firsts, seconds


class RestrictedObjective(MixtureObjective):
    def __init__(self, likelihood: Any, origin: Mixture, rough: bool = False) -> None:
        super().__init__(likelihood, origin, rough)
        count, order = self._shape = origin.means.shape
        scales = likelihood.form.manifolds(count, order)
        self.manifold = Product(*scales, Euclidean(count, order), Euclidean(count - 1))
        identities = [np.broadcast_to(np.eye(each.order), each.shape) for each in scales]
        self.start = self.manifold.at((*identities, np.zeros((count, order)), self._log_odds))

    def at_origin(self, expectation: RestrictedExpectation) -> MixtureEvaluation:
        identities = self._stack(self.start)
        return _Evaluation(self.start, expectation, self.rough, identities, identities)

    def mixture(self, space: ProductSpace) -> Mixture:
        roots = self.origin.algebra.triangular(self._stack(space))
        return self.origin.moved(weights_at(space), space.parts[-2].point, roots)

    def _stack(self, space: ProductSpace, inverted: bool = False) -> Array:
        factors = [np.linalg.inv(part.factor) if inverted else part.factor for part in space.parts[:-2]]
        return self.likelihood.form.assembled(factors, *self._shape)

    def _evaluate(self, likelihood: RestrictedLikelihood, space: ProductSpace) -> Evaluation:
        origin, algebra, factors = self.origin, self.origin.algebra, self._stack(space)
        with np.errstate(divide="ignore"):
            half_logdets = origin.half_logdets + algebra.logdets(factors)
        if not np.isfinite(half_logdets).all():
            return Evaluation(space, math.inf)
        inverses = self._stack(space, inverted=True)
        means = origin.means + algebra.apply(origin.roots, space.parts[-2].point)
        frames = Frames(means, algebra.times(inverses, origin.inverse_roots))
        expectation = RestrictedExpectation(likelihood, log_weights_at(space), frames, half_logdets)
        return _Evaluation(space, expectation, self.rough, factors, inverses)


class _Evaluation(MixtureEvaluation):
    """``factors`` and their ``inverses`` lead between this point's whitened coordinates and the origin's."""

    def __init__(self, space: ProductSpace, expectation: Any, rough: bool, factors: Array, inverses: Array) -> None:
        super().__init__(space, expectation, rough)
        self._form, self._algebra = self._likelihood.form, self._likelihood.form.algebra
        self._factors, self._inverses = factors, inverses

    def compute_gradient(self) -> Array:
        here = self.expectation
        expected = self._algebra.each(here.masses) * self._likelihood.identity
        return self._join(0.5 * (expected - here.seconds), -here.firsts, self._logit_gradient())

    def linear(self, of_shifts: Array, of_logits: Array) -> Array:
        return self._join(np.zeros_like(self._factors), of_shifts, of_logits)

    def precondition(self, v: Array) -> Array:
        (*scales, means, logits), masses = self.space.split(v), self._expected_masses
        shifts = self._algebra.apply(self._algebra.square(self._factors), means.reshape(masses.size, -1))
        parts = (
            np.concatenate(scales) * self._scale_variances,
            (shifts / masses[:, None]).ravel(),
            self._logits_preconditioned(logits),
        )
        return np.concatenate(parts)

    @lazy
    def _scale_variances(self) -> Array:
        masses = self._algebra.each(self._expected_masses) * np.ones_like(self._factors)
        pieces = self._pieces(masses)
        return np.concatenate([np.repeat(2 / piece[:, 0, 0], part.size // len(piece)) for part, piece in pieces])

    def _pieces(self, stack: Array) -> list[tuple[Any, Array]]:
        """Each tangent space of the covariances, with its share of a stack of slopes."""
        pairs = zip(self.space.parts[:-2], self._form.pieces(self._form.summed(stack)), strict=True)
        return [(part, piece.reshape(part.factor.shape)) for part, piece in pairs]

    def _join(self, matrices: Array, shifts: Array, logits: Array) -> Array:
        of_scales, algebra = [part.coordinates(piece) for part, piece in self._pieces(matrices)], self._algebra
        of_means = algebra.apply(algebra.transposed(self._inverses), shifts)
        return np.concatenate([*of_scales, of_means.ravel(), logits[:-1]])

    def _hessian_times(self, v: Array) -> Array:
        here, algebra, (*of_scales, of_means, of_logits) = self.expectation, self._algebra, self.space.split(v)
        pieces = [part.matrix(u) for part, u in zip(self.space.parts, of_scales, strict=False)]
        matrices = self._form.assembled(pieces, *here.firsts.shape)
        shifts, logits = algebra.apply(self._inverses, of_means.reshape(here.firsts.shape)), np.append(of_logits, 0.0)
        counts, firsts, seconds = self._missing_information(matrices, shifts, logits)
        return self._join(
            0.5 * (algebra.times(matrices, here.seconds) - seconds) + algebra.outer(shifts, here.firsts),
            here.masses[:, None] * shifts + algebra.apply(matrices, here.firsts) - firsts,
            self._logit_information(logits) - counts,
        )

    def _missing_information(self, matrices: Array, shifts: Array, logits: Array) -> tuple[Array, Array, Array]:
        """The sums of c, cz and c(zzᵀ + TETᵀ − I)."""
        here, sweeper = self.expectation, self._likelihood.sweeper
        excess, counts = here.blur - self._likelihood.identity, np.zeros_like(logits)
        offsets = logits + 0.5 * (matrices * excess).reshape(logits.size, -1).sum(axis=1)
        arguments = here.frames, Quadratics(0.5 * matrices, shifts, offsets), self._centring(counts)
        firsts, seconds = sweeper.fast(*arguments, self._dtype) if here.benign else sweeper.careful(*arguments)
        return counts, firsts, seconds + self._algebra.each(counts) * excess
