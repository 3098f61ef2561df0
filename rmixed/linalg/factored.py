"""What every factorisation of H = I + ZGZᵀ offers, with G = ⊕ⱼ I ⊗ ΛⱼΛⱼᵀ, K = ZᵀZ and W = ZᵀH⁻¹Z.

Each rests on C = I + ΛᵀKΛ: logdet H = logdet C and ZᵀH⁻¹M = Λ⁻ᵀC⁻¹ΛᵀZᵀM. A singular Λ is held as orthogonal
axes times scales, with zero scales raised to 1e-20. That changes no digit of H, and dividing by such a scale is
exact, because everything that is divided by it was first multiplied by it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from rmixed._typing import Array
from rmixed.linalg.gram import EffectLayout, Gram
from rmixed.linalg.stacks import postmultiply, transposed

_SMALLEST_SCALE = 1e-20


class RelativeFactor:
    """Λ = axes · diag(scales) as `factor`, and Λ⁻ᵀ as `dual`."""

    __slots__ = ("axes", "dual", "factor", "scales")

    def __init__(self, axes: Array, scales: Array) -> None:
        self.axes, self.scales = axes, scales
        positive = np.maximum(scales, _SMALLEST_SCALE)[..., None, :]
        self.factor, self.dual = axes * positive, axes / positive

    @classmethod
    def of(cls, factor: Array) -> RelativeFactor:
        """The root with the same ΛΛᵀ as any square factor."""
        return cls(*np.linalg.svd(factor)[:2])

    @classmethod
    def block_diagonal(cls, roots: Sequence[RelativeFactor]) -> RelativeFactor:
        """The root for several terms of one grouping factor."""
        if len(roots) == 1:
            return roots[0]
        scales = np.concatenate([root.scales for root in roots], axis=-1)
        axes, start = np.zeros((*scales.shape, scales.shape[-1])), 0
        for root in roots:
            at = slice(start, start := start + root.scales.shape[-1])
            axes[..., at, at] = root.axes
        return cls(axes, scales)


class Factored(ABC):
    """H at one value of G. A `bases` argument has, for each factor, a (k, q, q) array of changes ξ of its ΛΛᵀ."""

    logdet: Array
    layout: EffectLayout

    @abstractmethod
    def solve(self, projections: Array) -> tuple[Array, Array]:
        """From the rows of MᵀZ: the effects GZᵀH⁻¹M, and the scores ZᵀH⁻¹M."""

    @abstractmethod
    def product(self, effects: Array) -> Array:
        """W times each row."""

    @abstractmethod
    def traces(self) -> list[Array]:
        """Σₗ Wₗₗ over each factor's levels: the derivative of logdet H by its ΛΛᵀ."""

    @abstractmethod
    def curvature(self, bases: Sequence[Array], scores: Array) -> Array:
        """tr(W Gξ (2 scoresᵀscores − W) Gζ) for all pairs of changes."""

    @abstractmethod
    def covariance(self) -> Gram:
        """(K + G⁻¹)⁻¹ on the pattern of K: the conditional covariance of the effects, over σ²."""


class System(ABC):
    """The cross-products, analysed once and ready to be factored at any G.

    `work` is a rough count of operations for a factorisation with its traces, `cheap_curvature` says whether
    `Factored.curvature` costs little more, and `batched` whether roots may carry leading axes. It is `balanced` if
    there is one factor and all its levels have the same cross-products.
    """

    gram: Gram
    name: str
    work: float
    cheap_curvature = True
    batched = True
    balanced = False

    @abstractmethod
    def factor(self, roots: Sequence[RelativeFactor]) -> Factored:
        """Raises LinAlgError if rounding leaves C indefinite."""

    @abstractmethod
    def reweighted(self, gram: Gram) -> System:
        """The same analysis for other cross-products with the same pattern."""


def perturb(layout: EffectLayout, bases: Sequence[Array], effects: Array) -> Array:
    """Gξ times each row of (..., r, total), for every change ξ: a (..., k, r, total) array."""
    count = sum(basis.shape[-3] for basis in bases)
    changed, start = np.zeros((*effects.shape[:-2], count, *effects.shape[-2:])), 0
    for basis, table, target in zip(bases, layout.split(effects), layout.split(changed), strict=True):
        at = slice(start, start := start + basis.shape[-3])
        target[..., at, :, :, :] = postmultiply(table[..., None, :, :, :], basis)
    return changed


def contract(left: Array, first: Array, second: Array, right: Array) -> Array:
    """Σₗ tr(ξ firstₗ ζ secondₗᵀ) over two stacks, for each ξ of `left` and ζ of `right`."""
    *lead, height, width, count = first.shape
    sums = first.reshape(*lead, -1, count) @ transposed(second.reshape(*lead, -1, count))
    tensor = sums.reshape(*lead, height, width, height, width).swapaxes(-3, -2).reshape(*lead, height**2, width**2)
    flat_left, flat_right = left.reshape(*left.shape[:-2], height**2), right.reshape(*right.shape[:-2], width**2)
    return flat_left @ tensor @ transposed(flat_right)


def dense_curvature(layout: EffectLayout, full: Array, bases: Sequence[Array], scores: Array) -> Array:
    """`Factored.curvature`, given all of W."""
    other, lead = 2 * transposed(scores) @ scores - full, full.shape[:-2]
    ends = np.cumsum([0, *(basis.shape[-3] for basis in bases)]).tolist()
    result = np.empty((*lead, ends[-1], ends[-1]))

    def stack(matrix: Array, j: int, k: int) -> Array:
        block = matrix[..., layout.slices[j], layout.slices[k]].reshape(*lead, *layout.shapes[j], *layout.shapes[k])
        return block.swapaxes(-3, -2).reshape(*lead, layout.shapes[j][0], layout.shapes[k][0], -1)

    for j, left in enumerate(bases):
        for k, right in enumerate(bases[: j + 1]):
            block = contract(left, stack(full, j, k), stack(other, j, k), right)
            result[..., ends[j] : ends[j + 1], ends[k] : ends[k + 1]] = block
            result[..., ends[k] : ends[k + 1], ends[j] : ends[j + 1]] = transposed(block)
    return result
