"""Random effects that the fixed effects span, as in y ~ g + (1 | g).

With X orthonormal and Pₗ = ZₗᵀX, a combination u of a term's effects is absorbed if Σₗ (Kₗ − PₗPₗᵀ) u = 0. The REML
criterion does not depend on its variance at all. Its slope there is pure rounding, which a search would follow.
"""

from __future__ import annotations

import numpy as np

from rmixed._typing import Array
from rmixed.linalg.z.gram import Gram
from rmixed.manifolds.base import symmetric_eigen
from rmixed.mixed.core.covariances import Covariances

# The share of a column's squared length that rounding may leave outside the span of X.
_ROUNDING = 1e-11


def visible_parts(gram: Gram, projections: Array, covariances: Covariances) -> list[Array] | None:
    """By term, the projector on what is not absorbed, from XᵀZ. None if nothing is absorbed."""
    if len(projections) < min(levels for _, levels in gram.layout.shapes):
        return None
    # The sums of K's blocks leave out any relation between levels, so such factors count as not absorbed.
    projections = gram.layout.map_related(lambda _, table: np.zeros_like(table), projections)
    totals = covariances.by_term([stack.sum(-1) for stack in gram.diagonal])
    spanned = covariances.by_term([np.einsum("ral,rbl->ab", t, t) for t in gram.layout.split(projections)])
    projectors, found = [], False
    for total, part in zip(totals, spanned, strict=True):
        scale = total.diagonal().max()
        values, axes = symmetric_eigen(total - part)
        hidden = axes[:, values < _ROUNDING * scale]
        # A combination that is zero in every row is not the fixed effects' doing.
        hidden = hidden * (np.linalg.norm(total @ hidden, axis=0) > 1e-6 * scale)
        projectors.append(np.eye(len(total)) - hidden @ hidden.T)
        found = found or bool(hidden.any())
    return projectors if found else None
