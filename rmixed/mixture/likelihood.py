"""The augmented log-likelihood at one point: the E-step, which EM and the Riemannian solvers share.

With zₖᵢ = Tₖyᵢ and Zₖᵢ = zₖᵢzₖᵢᵀ + TₖETₖᵀ, a component's share of the density of a point is

    log hₖᵢ = log αₖ + (1 − d log 2π − log det Sₖ − tr Zₖᵢ)/2.

E is the floor: it blurs each point with that much variance, which bounds the likelihood and adds exactly E to the
covariances of the M-step. The cost is minus the penalised Σᵢ wᵢ log Σₖ hₖᵢ, divided by Σᵢ wᵢ. With responsibilities
rₖᵢ, all first derivatives follow from the counts Nₖ = Σᵢ wᵢrₖᵢ and the moments Mₖ = Σᵢ wᵢrₖᵢZₖᵢ + TₖΨTₖᵀ.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array, Indices
from rmixed.mixture.parameters import LOG_2PI, Mixture, transposed
from rmixed.mixture.prior import Prior, imaginary_points
from rmixed.mixture.sample import Sample
from rmixed.mixture.sweeps import Pivot, Sweeper

# Smaller responsibilities change no sum, and would become subnormal numbers, which are slow.
_LEAST_LOG = -150.0


@dataclass(frozen=True)
class Likelihood:
    """The data and the penalty, both divided by the total weight."""

    columns: Array
    shares: Array
    sweeper: Sweeper
    floor_root: Array
    prior_root: Array
    strength: float
    concentration: float

    @classmethod
    def of(cls, sample: Sample, n_components: int, prior: Prior) -> Likelihood:
        total = float(sample.weights.sum())
        return cls(
            sample.columns,
            sample.weights / total,
            Sweeper(sample.columns, n_components),
            np.vstack([sample.floor_root, np.zeros(sample.n_features)]),
            imaginary_points(prior, sample) / np.sqrt(total),
            prior.strength / total,
            prior.concentration / total,
        )

    @lazy
    def second_moment(self) -> Array:
        """Σᵢ wᵢyᵢyᵢᵀ."""
        return (self.columns * self.shares) @ self.columns.T

    def batch(self, rows: Indices, n_components: int) -> Likelihood:
        """An unbiased estimate from some of the points."""
        columns, shares = self.columns[:, rows], self.shares[rows] * (self.shares.size / rows.size)
        return replace(self, columns=columns, shares=shares, sweeper=Sweeper(columns, n_components, cache=False))

    def at(self, mixture: Mixture) -> Expectation:
        return Expectation(self, np.log(mixture.weights), mixture.factors, mixture.whiteners, mixture.half_logdets)


class Expectation:
    """The cost and the expected statistics, each component's in its own whitened coordinates.

    Attributes
    ----------
    value : float
    counts : ndarray of shape (K,)
    moments, blur : ndarray of shape (K, d + 1, d + 1)
        M, and TETᵀ.
    responsibilities : list of ndarray
        One array of shape (K, points) for each block of the sweeper.
    """

    def __init__(
        self, likelihood: Likelihood, log_weights: Array, factors: Array, whiteners: Array, half_logdets: Array
    ) -> None:
        self.likelihood, self.whiteners, self.weights = likelihood, whiteners, np.exp(log_weights)
        self.blur, imagined = _gram(whiteners @ likelihood.floor_root), _gram(whiteners @ likelihood.prior_root)
        self.benign = likelihood.sweeper.is_benign(factors, whiteners)
        self.responsibilities: list[Array] = []
        self.counts = np.zeros_like(log_weights)
        self.value = float(
            likelihood.strength * half_logdets.sum()
            + 0.5 * traces(imagined).sum()
            - likelihood.concentration * log_weights.sum()
        )
        order = whiteners.shape[-1]
        offsets = log_weights - half_logdets + 0.5 * (1 - (order - 1) * LOG_2PI - traces(self.blur))
        seen = self._sweep(np.broadcast_to(-0.5 * np.eye(order), whiteners.shape), offsets)
        self.moments = seen + self.counts[:, None, None] * self.blur + imagined

    def _sweep(self, forms: Array, offsets: Array) -> Array:
        sweeper = self.likelihood.sweeper
        if not self.benign:
            return sweeper.careful(self.whiteners, forms, offsets, self._share_out)
        k, total = int(self.weights.argmax()), self.likelihood.second_moment
        self.value -= float(offsets[k] * total[-1, -1] - 0.5 * np.vdot(self.whiteners[k] @ total, self.whiteners[k]))
        return sweeper.fast(self.whiteners, forms, offsets, self._share_out, Pivot(k, total), np.float64)

    def _share_out(self, logs: Array, block: slice) -> Array:
        shares, top = self.likelihood.shares[block], logs.max(axis=0)
        logs -= top
        parts = np.exp(np.maximum(logs, _LEAST_LOG, out=logs), out=logs)
        total = parts.sum(axis=0)
        parts *= 1 / total
        self.responsibilities.append(parts)
        self.value -= float(shares @ (top + np.log(total)))
        self.counts += parts @ shares
        return parts * shares


def traces(stack: Array) -> Array:
    return np.einsum("kii->k", stack)


def _gram(stack: Array) -> Array:
    return stack @ transposed(stack)
