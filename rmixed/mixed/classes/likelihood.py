"""−2 log-likelihood of a mixture, with exact derivatives, as if no class shared a parameter with another.

    f = 2 Σᵢ [log Σₖ exp(xᵢᵀαₖ) − log Σₖ exp(−hᵢₖ)],      hᵢₖ = −log N(yᵢ; Xᵢβₖ, sₖI + ZᵢGₖZᵢᵀ) − xᵢᵀαₖ

A class's coordinates are β, then θ, then α. θ has the free entries of G and lastly s, so that the part of a subject
which its random effects reach has the covariance V = Σⱼ θⱼDⱼ. With its residual r there, a = V⁻¹r and T = [X, Dⱼa],
that part adds TᵀV⁻¹T − ½ tr(V⁻¹DⱼV⁻¹Dₗ) to the Hessian Hᵢₖ of h. With posterior weights w and gradients g, half the
Hessian of f is Σ wᵢₖ(Hᵢₖ − gᵢₖgᵢₖᵀ) + Σ ḡᵢḡᵢᵀ, and the curvature of the first sum. Arrays begin with (starts, classes).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.linalg.stacks import multiply, sweep, transposed
from rmixed.mixed.classes.subjects import Subjects

# So many pairs of a class and a subject are evaluated at once, which keeps their arrays in the processor's cache.
_PAIRS = 3000


class Expansion(NamedTuple):
    """By start: f without its constant, its derivatives over all classes' coordinates, and the classes' sizes."""

    value: Array
    gradient: Array
    hessian: Array
    sizes: Array


def normalised(logs: Array) -> tuple[Array, Array]:
    """From the logarithms of (..., classes, subjects) weights: their shares, and the logarithms of their sums."""
    largest = logs.max(-2, keepdims=True)
    weights = np.exp(logs - largest)
    total = weights.sum(-2, keepdims=True)
    return weights / total, (largest + np.log(total))[..., 0, :]


def _times(matrices: Array, vectors: Array) -> Array:
    """Each subject's matrix, or the one that all share, times its vector."""
    if matrices.shape[-1] == 1:
        return matrices[..., 0] @ vectors
    return np.einsum("...abm,...bm->...am", matrices, vectors)


class Likelihood:
    """The last of the subjects' columns is y. `predictors` (r, m) are those of membership, and `entries` has the row
    and the column in G of each θ but the last."""

    def __init__(self, subjects: Subjects, predictors: Array, entries: Indices) -> None:
        self.subjects, self.predictors = subjects, predictors
        root = subjects.root
        halves = [root[:, None, a] * root[None, :, b] / (1 + (a == b)) for a, b in entries]
        identity = np.broadcast_to(np.eye(len(root))[..., None], root.shape)
        self.directions = np.array([*(half + half.swapaxes(0, 1) for half in halves), identity])

    def expand(self, beta: Array, theta: Array, alpha: Array) -> Expansion:
        step = max(_PAIRS // (beta.shape[1] * self.predictors.shape[1]), 1)
        chunks = [slice(start, start + step) for start in range(0, len(beta), step)]
        with np.errstate(all="ignore"):
            parts = [_Point(self, beta[at], theta[at], alpha[at]).expansion() for at in chunks]
        return Expansion(*map(np.concatenate, zip(*parts, strict=True)))

    def own_coefficients(self, beta: Array, theta: Array) -> tuple[Array, Array]:
        """Each subject's information (m, p, p) and score (m, p) for β, under one class with these parameters."""
        point = _Point(self, beta[None, None], theta[None, None], np.zeros((1, 1, len(self.predictors))))
        fixed, within = self.subjects.between[:-1], self.subjects.within[:-1, :-1]
        information = np.einsum("aqm,bqm->abm", fixed, _times(point.inverse[0, 0], fixed)) + within / theta[-1]
        return information.transpose(2, 0, 1), -point.gradients()[0, 0, : len(beta)].T


class _Point:
    def __init__(self, likelihood: Likelihood, beta: Array, theta: Array, alpha: Array) -> None:
        self.subjects, self.predictors = subjects, predictors = likelihood.subjects, likelihood.predictors
        self.directions, self.variance, self.width = likelihood.directions, theta[..., -1:], beta.shape[-1]
        combination = np.concatenate([-beta, np.ones_like(self.variance)], axis=-1)
        self.inverse, pivots = sweep(np.tensordot(theta, self.directions, 1))
        residual = np.tensordot(combination, subjects.between, 1)
        self.solved = _times(self.inverse, residual)
        self.overlap = np.tensordot(combination / self.variance, subjects.within, 1)
        self.misfit = (combination[..., None, :] @ self.overlap)[..., 0, :]
        logdet = np.log(pivots).sum(-2) + subjects.spare * np.log(self.variance)
        odds = alpha @ predictors
        self.prior, all_odds = normalised(odds)
        self.weights, joint = normalised(odds - 0.5 * (logdet + (residual * self.solved).sum(-2) + self.misfit))
        self.value = 2 * (all_odds - joint).sum(-1)
        self.columns = np.empty((*beta.shape[:2], self.width + theta.shape[-1], *residual.shape[2:]))
        self.columns[:, :, : self.width] = subjects.between[:-1]
        self.columns[:, :, self.width :] = _times(self.directions, self.solved[:, :, None])
        self.relative = multiply(self.inverse[:, :, None], self.directions)

    def gradients(self) -> Array:
        """g, as (starts, classes, coordinates, subjects)."""
        p, stop = self.width, self.columns.shape[2]
        found = np.empty((*self.weights.shape[:2], stop + len(self.predictors), self.weights.shape[2]))
        np.einsum("skjqm,skqm->skjm", self.columns, -self.solved, out=found[:, :, :stop])
        found[:, :, :p] -= self.overlap[:, :, :p]
        found[:, :, p:stop] += np.einsum("skjqqm->skjm", self.relative)
        found[:, :, stop - 1] += (self.subjects.spare - self.misfit) / self.variance
        found[:, :, p:stop] *= 0.5
        found[:, :, stop:] = -self.predictors
        return found

    def _class_hessians(self) -> Array:
        """Σᵢ wᵢₖHᵢₖ over β and θ."""
        weights, p, variance = self.weights, self.width, self.variance

        def summed(left: Array, right: Array) -> Array:
            flat = (*left.shape[:3], left[0, 0, 0].size)
            return left.reshape(flat) @ transposed(right.reshape(flat))

        found = summed(self.columns * weights[:, :, None, None], _times(self.inverse[:, :, None], self.columns))
        pooled = weights.sum(-1, keepdims=True) if self.relative.shape[-1] == 1 else weights
        found[..., p:, p:] -= 0.5 * summed(self.relative * pooled[:, :, None, None, None], self.relative.swapaxes(3, 4))
        found[..., :p, :p] += np.tensordot(weights / variance, self.subjects.within[:p, :p], (2, 2))
        mixed = (self.overlap[:, :, :p] @ weights[..., None])[..., 0] / variance
        found[..., :p, -1] += mixed
        found[..., -1, :p] += mixed
        found[..., -1, -1] += (weights * (self.misfit - 0.5 * self.subjects.spare)).sum(-1) / variance[..., 0] ** 2
        return found

    def expansion(self) -> Expansion:
        gradients, stop = self.gradients(), self.columns.shape[2]
        starts, classes, size, count = gradients.shape
        weighted = gradients * self.weights[:, :, None]
        own = -weighted @ transposed(gradients)
        own[..., :stop, :stop] += self._class_hessians()
        expected = self.prior[:, :, None] * self.predictors
        own[..., stop:, stop:] += expected @ self.predictors.T
        flat, shares = weighted.reshape(starts, -1, count), expected.reshape(starts, -1, count)
        hessian = (flat @ transposed(flat)).reshape(starts, classes, size, classes, size)
        hessian[:, :, stop:, :, stop:] -= (shares @ transposed(shares)).reshape(
            starts, classes, -1, classes, size - stop
        )
        for k in range(classes):
            hessian[:, k, :, k] += own[:, k]
        gradient = weighted.sum(-1)
        gradient[..., stop:] += expected.sum(-1)
        return Expansion(
            self.value, 2 * gradient, 2 * hessian.reshape(starts, classes * size, -1), self.weights.sum(-1)
        )
