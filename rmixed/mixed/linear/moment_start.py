"""A start by the method of moments, for models whose factorisation is costly. It needs one pass over ZᵀZ.

Let vₗ = Fₗ Zₗᵀy be a level's scores with its own factor alone, where Fₗ = (I + Kₗ)⁻¹. With Σ = σ²Ψ,
and but for the fixed effects' small share,

    E Σₗ vₗvₗᵀ = σ² Σₗ FₗKₗFₗᵀ + Σ (FₗC) Σₖ (FₗC)ᵀ,     E yᵀy = nσ² + Σₖ tr(Σₖ Σₗ Kₗ),

where the second sum runs over the blocks C of ZᵀZ that join level l to a level of any factor k. These equations are
linear in σ² and the Σₖ. From yᵀy and its expectation is taken what the first factor explains, Σₗ vₗᵀ(Zₗᵀy + vₗ): the
rest depends little on the Σₖ, so their errors do not spoil σ². That needs more rows than the factor has effects.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rmixed._typing import Array
from rmixed.linalg import stacks
from rmixed.linalg.z.gram import Gram
from rmixed.manifolds.base import symmetric_eigen

# σ² comes from a difference, which is trusted only above this share of the response's variance.
_LEAST_RESIDUAL_SHARE = 0.03
_LEAST_VARIANCE = 1e-4


def moment_covariances(gram: Gram, projections: Array, square: float, count: int) -> list[Array] | None:
    """Each factor's Ψ, which may be indefinite, from yᵀZ, yᵀy and n; None if σ² cannot be told this way."""
    if any(levels == 1 for _, levels in gram.layout.shapes):  # one level says next to nothing of a whole matrix
        return None
    rows = [np.concatenate([[count], *(stack.sum(-1).ravel() for stack in gram.diagonal)])[None]]
    observed = [np.array([square])]
    for j, (stack, table) in enumerate(zip(gram.diagonal, gram.layout.split(projections[None]), strict=True)):
        shrinkage = stacks.invert(stacks.add_identity(stack.copy()))[0]
        scores, own = stacks.multiply(table, shrinkage)[0], stacks.multiply(shrinkage, stack)
        couplings = list(_couplings(gram, j, shrinkage, own))
        noise = stacks.multiply(own, shrinkage).sum(-1)
        rows.append(np.hstack([noise.reshape(-1, 1), *(_congruence(shrunk) for _, shrunk in couplings)]))
        observed.append((scores @ scores.T).ravel())
        if j == 0 and count > table.size:
            explained = [np.einsum("abe,ace->bc", blocks + shrunk, shrunk).ravel() for blocks, shrunk in couplings]
            rows[0] = rows[0] - np.concatenate([[np.trace(own.sum(-1) + noise)], *explained])
            observed[0] -= np.vdot(scores, table[0] + scores)
    matrix = np.vstack(rows)
    scales = np.abs(matrix).max(axis=1)
    variance, *entries = np.linalg.lstsq(matrix / scales[:, None], np.concatenate(observed) / scales, rcond=1e-10)[0]
    if not variance > _LEAST_RESIDUAL_SHARE * square / count:
        return None
    orders = [order for order, _ in gram.layout.shapes]
    parts = np.split(np.array(entries) / variance, np.cumsum(np.square(orders))[:-1])
    return [part.reshape(order, order) for part, order in zip(parts, orders, strict=True)]


def regular_factor(covariance: Array) -> Array:
    """A factor of the nearest matrix that loses no direction."""
    values, vectors = symmetric_eigen(covariance)
    return vectors * np.sqrt(np.maximum(values, _LEAST_VARIANCE))


def _couplings(gram: Gram, j: int, shrinkage: Array, own: Array) -> Iterator[tuple[Array, Array]]:
    """The stacks of C and FₗC, for each factor k."""
    for k in range(len(gram.diagonal)):
        if k == j:
            yield gram.diagonal[j], own
        else:
            cross = gram.cross[min(j, k), max(j, k)]
            levels, blocks = (cross.first, cross.values) if j < k else (cross.second, cross.values.swapaxes(0, 1))
            yield blocks, stacks.multiply(shrinkage.take(levels, axis=-1), blocks)


def _congruence(stack: Array) -> Array:
    """The matrix of Σ ↦ Σₑ GₑΣGₑᵀ on flattened matrices."""
    height, width, count = stack.shape
    flat = stack.reshape(-1, count)
    return (flat @ flat.T).reshape(height, width, height, width).swapaxes(1, 2).reshape(height**2, width**2)
