"""The E-step and the M-step of a mixture of factor analysers, in time of order nKdq.

In the symbols of ``expectation`` and ``covariance.factors``, let zₖᵢ = Pₖ(xᵢ − μₖ). Then Nₖ, fₖ and Sₖ are the sums
of 1, z and zzᵀ, weighted by wᵢrₖᵢ and with the prior's imaginary points. Only SL and the diagonal of S are kept.

The floor E bounds the noise from below, and does not blur the points: a blur would let a column's noise reach zero
wherever the factors explain that column.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array
from rmixed.mixture.covariance.algebra import DENSE, transposed
from rmixed.mixture.covariance.factors import FactorMixture
from rmixed.mixture.covariance.parameters import LOG_2PI, Mixture
from rmixed.mixture.likelihood.expectation import Expectation, Likelihood

# The entries of z in one block, and in all blocks if they are kept for the Hessian.
_BLOCK_ENTRIES, _KEPT_ENTRIES = 2**17, 2**23


class FactorLikelihood(Likelihood):
    @lazy
    def blocks(self) -> list[slice]:
        width = max(_BLOCK_ENTRIES // (len(self.columns) * self.count * self.together), 64)
        return [slice(first, first + width) for first in range(0, self.shares.size, width)]

    def at(self, mixture: Mixture) -> FactorExpectation:
        assert isinstance(mixture, FactorMixture)
        return FactorExpectation(self, mixture)


class FactorExpectation(Expectation):
    """``masses``, ``firsts``, ``crosses`` and ``squares`` are N, f, SL and the diagonal of S."""

    benign = False

    def __init__(self, likelihood: FactorLikelihood, mixture: FactorMixture) -> None:
        super().__init__(likelihood, np.log(mixture.weights), mixture.half_logdets)
        self.mixture, order = mixture, mixture.means.shape[1]
        self._centre, _, distances = mixture.explained(np.zeros((order, 1)))
        self._add_prior(distances[:, 0])
        self._kept: list[tuple[Array, Array]] = []
        keep = likelihood.together == 1 and mixture.means.size * likelihood.shares.size <= _KEPT_ENTRIES
        offsets = np.log(mixture.weights) - mixture.half_logdets - 0.5 * order * LOG_2PI
        for block in likelihood.blocks:
            pulls, scores, distances = mixture.explained(likelihood.columns[:-1, block])
            sums = weighted_sums(pulls, scores, self._share_out(offsets[:, None] - 0.5 * distances, block))
            for total, part in zip((self.firsts, self.crosses, self.squares), sums, strict=True):
                total += part
            self._kept += [(pulls, scores)] * keep
        self.masses = self.counts + likelihood.strength

    def _add_prior(self, distances: Array) -> None:
        mixture, strength, scatter = self.mixture, self.likelihood.strength, self.likelihood.scatter_root**2
        self.values += 0.5 * self._totals(mixture.precision_diagonals @ scatter + strength * (distances + 1))
        self.firsts, self.crosses = strength * self._centre[..., 0], self.imagined_times(mixture.loadings)
        self.squares = strength * self._centre[..., 0] ** 2
        if scatter.any():  # the diagonal of P diag(scatter) P
            scaled, scorers = mixture.loadings / mixture.noise[..., None], mixture.scorers
            self.squares += scatter / mixture.noise * (2 * mixture.precision_diagonals - 1 / mixture.noise)
            self.squares += (scorers @ (transposed(scaled) * scatter @ scaled) * scorers).sum(axis=2)

    def imagined_times(self, columns: Array) -> Array:
        """The prior's part of S, times (K, d, any) columns."""
        solve, likelihood = self.mixture.precision_times, self.likelihood
        central = likelihood.strength * self._centre @ (transposed(self._centre) @ columns)
        scatter = likelihood.scatter_root[:, None] ** 2
        return central + solve(scatter * solve(columns)) if scatter.any() else central

    def points(self) -> Iterator[tuple[Array, Array]]:
        """z and m for each block."""
        columns = self.likelihood.columns[:-1]
        yield from self._kept or (self.mixture.explained(columns[:, block])[:2] for block in self.likelihood.blocks)

    def maximised(self, mixture: Mixture) -> FactorMixture:
        """The new means, and then a step of parameter-expanded EM for factor analysis on each component's scatter."""
        old, likelihood, masses = self.mixture, self.likelihood, self.masses[:, None]
        pull, loadings = self.firsts / masses, old.loadings
        crosses = self.crosses / masses[..., None] - pull[..., None] * (pull[:, None] @ loadings)
        inner, with_scores = transposed(loadings) @ crosses, old.covariance_times(crosses)
        variances = (loadings * (with_scores + old.noise[..., None] * crosses)).sum(axis=2)
        variances += old.noise**2 * (self.squares / masses - pull**2)
        new = with_scores @ transposed(DENSE.inverse(DENSE.root(old.score_covariances + inner)))
        noise = likelihood.form.pooled(variances - (new**2).sum(axis=2), likelihood.count)
        means = old.means + old.covariance_times(pull[..., None])[..., 0]
        roots = np.sqrt(np.maximum(noise, likelihood.floor_root**2))
        return FactorMixture(self._next_weights(), means, roots, loadings=new)


def weighted_sums(pulls: Array, scores: Array, coefficients: Array) -> tuple[Array, Array, Array]:
    """Σcz, Σczmᵀ and Σcz² for each component."""
    both = pulls @ transposed(np.concatenate([coefficients[:, None], coefficients[:, None] * scores], axis=1))
    return both[..., 0], both[..., 1:], DENSE.apply(pulls * pulls, coefficients)
