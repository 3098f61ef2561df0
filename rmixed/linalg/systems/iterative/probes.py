"""logdet(I + E) and (I + E)⁻¹ from weighted probes z, for which Σ w zzᵀ has the expectation I.

The diagonal blocks of E are zero, so first-order terms need no probes, and the error is of the second order in E.
With y = Ez and δ = −(I + E)⁻¹y,

    logdet(I + E) ≈ Σ w yᵀh(I + E)y,  h(t) = (log t − t + 1)/(t − 1)²
    (I + E)⁻¹ ≈ I + Σ w δzᵀ + the diagonal blocks of Σ w yzᵀ

A few eigenvalues of E are large: raising one factor's levels and lowering another's is nearly free, in each connected
part of the design. Their directions are probes of weight 1, and are taken out of the random ones.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from rmixed._typing import Array
from rmixed.linalg.factored import RelativeFactor
from rmixed.linalg.systems.iterative.krylov import column_products, conjugate_gradients
from rmixed.linalg.systems.iterative.schur import Couplings, ScaledSchur

# The probes' own noise is far above either. But rounding makes long runs erratic, which differences would magnify.
_TOLERANCE, _EARLY_TOLERANCE = 1e-6, 1e-3
# Outlying directions are sought among this many, by so many products with E.
_CANDIDATES, _POWERS = 16, 4
# Their number doubles while most have so large an eigenvalue. Each level of a factor that nests another has two such.
_NEARLY_FREE, _MOST_CANDIDATES = 0.8, 256
# A direction that E shrinks below this is left to the random probes, and gradually, so that the estimate stays smooth.
_NEGLIGIBLE = 1e-3


def signs(size: int, count: int, stream: int = 0) -> Array:
    """Always the same ones, so that the same call gives the same result."""
    return np.ascontiguousarray(
        np.random.default_rng(stream).integers(2, size=(count, size), dtype=np.int8).T * 2.0 - 1
    )


def outlying_directions(couplings: Couplings, most: int) -> Array:
    """Projections whose images under Pᵀ lie near E's outlying eigenvectors. Those change little with Λ."""
    orders = [order for order, _ in couplings.gram.layout.shapes]
    schur = ScaledSchur(couplings, [RelativeFactor(np.eye(order), np.ones(order)) for order in orders])
    count, limit = _CANDIDATES, min(most, _MOST_CANDIDATES)
    while True:
        image = signs(couplings.rest.total, count, stream=1)
        for _ in range(_POWERS):
            image = schur.times_e(np.linalg.qr(image)[0])
        squares, axes = np.linalg.eigh(image.T @ image)
        if squares[count // 4 % len(squares)] < _NEARLY_FREE**2 or (count := 2 * count) > limit:
            break
    # Where even the least of the candidates is large, all are worth taking out.
    outlying = squares > min(2.25 * squares[0], 0.25) + _NEGLIGIBLE**2
    return couplings.by_level(schur.own, schur.effects(image @ axes[:, outlying]))


@dataclass(frozen=True)
class Probes:
    """The first `n_exact` columns have the weight 1, and the others share a weight of 1.

    In the columns: z, y, δ, and K̄Pz as `pulled`. `reached` and `corrected` are the tables BPz and BPδ, and `logs` has
    each probe's yᵀh(I + E)y.
    """

    n_exact: int
    z: Array
    y: Array
    delta: Array
    pulled: Array
    reached: Array
    corrected: Array
    logs: Array

    @classmethod
    def through(cls, schur: ScaledSchur, outlying: Array, random: Array) -> Probes:
        """With as many `random` probes as effects, the identity takes their place, and all is exact."""
        if random.shape[1] >= len(random):
            n_exact, z = len(random), np.eye(len(random))
        else:
            n_exact, z = outlying.shape[1], _deflated(schur, outlying, schur.from_fixed_axes(random))
        effects = schur.effects(z)
        reached, pulled = schur.crossed(effects)
        y = schur.scaled(pulled)
        pulled += schur.couplings.by_level(schur.own, effects)
        solution = conjugate_gradients(schur.times_e, -y, _TOLERANCE, _EARLY_TOLERANCE)
        corrected = schur.couplings.by_factor[0].forward(schur.effects(solution.x))
        logs = column_products(y, y) * solution.quadrature(_log_remainder)
        return cls(n_exact, z, y, solution.x, pulled, reached, corrected, logs)

    @property
    def n_random(self) -> int:
        return len(self.logs) - self.n_exact

    @property
    def weights(self) -> Array:
        return np.repeat([1.0, 1 / max(self.n_random, 1)], [self.n_exact, self.n_random])

    @property
    def logdet_error(self) -> float:
        """The standard error, with what the iterations leave."""
        sampling = self.logs[self.n_exact :].std(ddof=1) / math.sqrt(self.n_random) if self.n_random > 1 else 0.0
        return float(sampling + _TOLERANCE * (1 - self.weights @ self.logs))

    @property
    def spread(self) -> float:
        """The typical error that one random probe leaves in an entry of the inverse."""
        return math.sqrt(np.square(self.delta[:, self.n_exact :]).mean()) if self.n_random else 0.0

    def group(self, index: int, count: int) -> Probes:
        """With only one of `count` equal groups of the random probes."""
        chosen = np.r_[: self.n_exact, self.n_exact + index : len(self.logs) : count]
        return replace(self, **{name: part.take(chosen, -1) for name, part in vars(self).items() if name != "n_exact"})


def _deflated(schur: ScaledSchur, outlying: Array, random: Array) -> Array:
    """[Q, (I − QQᵀ)^½ random], where Q spans the outlying directions."""
    if not outlying.size:
        return random
    start = schur.scaled(outlying)
    lengths = np.sqrt(column_products(start, start))
    basis, scales, _ = np.linalg.svd(schur.times_e(schur.times_e(start / (lengths + 1e-300))), full_matrices=False)
    shares = scales**2 / (scales**2 + _NEGLIGIBLE**2)
    return np.hstack([basis * np.sqrt(shares), random - basis * (1 - np.sqrt(1 - shares)) @ (basis.T @ random)])


def _log_remainder(t: Array) -> Array:
    if t.min() <= 0:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    near = np.abs(e := t - 1) < 1e-4
    return np.where(near, e / 3 - e * e / 4 - 0.5, (np.log(t) - e) / np.where(near, 1.0, e * e))
