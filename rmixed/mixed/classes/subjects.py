"""Each subject's rows, reduced once to the few numbers that its likelihood needs.

With Z = QR for a subject's random columns, the columns M split into QᵀM, which the random effects can reach, and a
rest that only the residual variance explains. The rest is summed from the rows, so no digits cancel in it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.linalg.stacks import sum_by, transposed

# An eigenvalue of ZᵀZ below this share of the largest is rounding.
_NEGLIGIBLE = 1e-13


class Subjects(NamedTuple):
    """R as `root` (q, q, m), MᵀQ as `between` (c, q, m), and the rest's cross-products as `within` (c, c, m).

    `spare` is each subject's number of rows less q. If all subjects have the same R, `root` holds it once.
    """

    root: Array
    between: Array
    within: Array
    spare: Array


def summarise(columns: Array, effects: Array, codes: Indices, count: int) -> Subjects:
    """From the (c, n) array Mᵀ, the (q, n) array Zᵀ, and each row's subject."""

    def products(left: Array, right: Array) -> Array:
        return np.reshape([sum_by(codes, row * right, count) for row in left], (len(left), len(right), count))

    values, axes = np.linalg.eigh(products(effects, effects).transpose(2, 0, 1))
    scales = np.sqrt(np.where(values > _NEGLIGIBLE * values[:, -1:], values, 0.0))[:, None]
    root = (axes * scales @ transposed(axes)).transpose(1, 2, 0)
    inverse = axes / np.where(scales > 0, scales, np.inf) @ transposed(axes)
    orthonormal = np.einsum("nab,bn->an", inverse[codes], effects)
    between = products(columns, orthonormal)
    rest = columns - np.einsum("can,an->cn", between[..., codes], orthonormal)
    root = root[..., :1] if np.allclose(root, root[..., :1], rtol=1e-13, atol=1e-13) else root
    spare = np.bincount(codes, minlength=count).astype(float) - len(effects)
    return Subjects(np.ascontiguousarray(root), between, products(rest, rest), spare)
