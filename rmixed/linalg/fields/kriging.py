"""The effect at a new place, as weights on the effects at known places and an independent remainder.

With the correlations a between the new place and the known ones, the weights are w = A⁻¹a and the remainder has the
variance 1 − aᵀw. A dense A gives every place a weight. Along a Markov axis only the two places on either side have
one. In Vecchia's approximation the new place comes last, and depends on its nearest neighbours.
"""

from __future__ import annotations

from typing import Any, cast

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve

from rmixed._typing import Array, Indices
from rmixed.kernels import Correlation
from rmixed.linalg.fields.field import Field
from rmixed.linalg.kernel_relations import DenseKernelRelation, KernelRelation

_BLOCK_VALUES = 2**21


def kriging(relation: KernelRelation, new: Array) -> tuple[Any, Array]:
    """The sparse (new, known) weights, and the remainders' variances."""
    if isinstance(relation, DenseKernelRelation):
        sets, size, solve = None, _BLOCK_VALUES // len(relation.positions), _from_all
    else:
        sets, solve = _nearby(relation, new), _from_nearby
        size = _BLOCK_VALUES // (sets.shape[1] + 1) ** 2
    blocks = [slice(start, start + max(size, 1)) for start in range(0, len(new), max(size, 1))]
    parts = [solve(relation, new[block], None if sets is None else sets[block]) for block in blocks]
    weights, explained = zip(*parts, strict=True)
    return sparse.csr_array(sparse.vstack(weights)), np.maximum(1 - np.concatenate(explained), 0.0)


def _from_all(relation: Any, new: Array, sets: Any) -> tuple[Any, Array]:
    across = relation.kernel.between(relation.values, new, relation.positions)
    weights = cho_solve((relation.root, True), across.T, check_finite=False).T
    return sparse.csr_array(weights), (weights * across).sum(1)


def _from_nearby(relation: Any, new: Array, sets: Any) -> tuple[Any, Array]:
    kernel, used = cast(Correlation, relation.kernel), sets >= 0
    matrices = kernel.matrices(relation.values, np.concatenate([new[:, None], relation.positions[sets]], axis=1))[0]
    across, among = matrices[:, 0, 1:] * used, matrices[:, 1:, 1:] * (used[:, None] & used[..., None])
    among += (getattr(kernel, "jitter", 0.0) + ~used)[..., None] * np.eye(sets.shape[1])
    weights = np.linalg.solve(among, across[..., None])[..., 0]
    places = np.nonzero(used)[0], sets[used]
    return sparse.csr_array((weights[used], places), (len(new), len(relation.positions))), (weights * across).sum(1)


def _nearby(relation: KernelRelation, new: Array) -> Indices:
    """For each new place the known ones that it depends on, and −1 for the rest of a row."""
    kernel, known = relation.kernel, relation.positions
    if not isinstance(kernel, Field):
        return _corners(known, new)
    if kernel.is_series:
        # Complex numbers sort as the positions do: by level, and then by time.
        after = np.searchsorted(known @ [1, 1j], new @ [1, 1j])
        return np.column_stack([after - 1, np.where(after < len(known), after, -1)])
    from scipy.spatial import KDTree

    from rmixed.linalg.fields.vecchia import searchable, untied

    count = min(max(kernel.neighbours + 1, 30), len(known))
    return KDTree(untied(known)).query(searchable(new, known), count)[1]


def _corners(grid: Array, new: Array) -> Indices:
    """Of the cell around each new place, in a sorted full grid."""
    found = np.zeros((len(new), 1), np.intp)
    for steps, own in zip(map(np.unique, grid.T), new.T, strict=True):
        sides = (np.searchsorted(steps, own)[:, None] - np.arange(2))[:, None]
        inside = (found[..., None] >= 0) & (sides >= 0) & (sides < len(steps))
        found = np.where(inside, found[..., None] * len(steps) + sides, -1).reshape(len(new), -1)
    return found
