"""What every factorisation of H = I + ZGZᵀ offers, with G = ⊕ⱼ I ⊗ ΛⱼΛⱼᵀ, K = ZᵀZ and W = ZᵀH⁻¹Z.

Each rests on C = I + ΛᵀKΛ: logdet H = logdet C and ZᵀH⁻¹M = Λ⁻ᵀC⁻¹ΛᵀZᵀM. A singular Λ is held as orthogonal
axes times scales, with zero scales raised to 1e-20. That changes no digit of H, and dividing by such a scale is
exact, because everything that is divided by it was first multiplied by it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.errors import OptionError
from rmixed.linalg.relations import LevelRelation
from rmixed.linalg.stacks import postmultiply, transposed
from rmixed.linalg.z.gram import EffectLayout, Gram

_SMALLEST_SCALE = 1e-20
_EPSILON, _LONGEST_STEP = 2e-16, 0.1
# W is formed whole, for its exact curvature, up to this many effects; and at every iteration up to that many.
_MOST_EFFECTS_WHOLE = 1500
MOST_EFFECTS_CHEAP = 300


class RelativeFactor:
    """Λ = axes · diag(scales) as `factor`, and Λ⁻ᵀ as `dual`.

    If its rank is reduced by design, only the `active` axes can have a scale, and a system may leave out the others.
    """

    __slots__ = ("active", "axes", "dual", "factor", "scales")

    def __init__(self, axes: Array, scales: Array, active: Indices | None = None) -> None:
        self.axes, self.scales, self.active = axes, scales, active
        positive = np.maximum(scales, _SMALLEST_SCALE)[..., None, :]
        self.factor, self.dual = axes * positive, axes / positive

    @classmethod
    def of(cls, factor: Array) -> RelativeFactor:
        """The root with the same ΛΛᵀ as any square factor."""
        return cls(*np.linalg.svd(factor)[:2])

    @classmethod
    def narrow(cls, factor: Array) -> RelativeFactor:
        """The same for a factor with fewer columns than rows, whose rank is reduced by design."""
        axes, scales, _ = np.linalg.svd(factor)
        return cls(axes, np.pad(scales, (0, len(axes) - len(scales))), np.arange(len(scales)))

    @classmethod
    def block_diagonal(cls, roots: Sequence[RelativeFactor]) -> RelativeFactor:
        """The root for several terms of one grouping factor."""
        if len(roots) == 1:
            return roots[0]
        scales = np.concatenate([root.scales for root in roots], axis=-1)
        axes, start = np.zeros((*scales.shape, scales.shape[-1])), 0
        active: list[int] = []
        for root in roots:
            at = slice(start, start := start + root.scales.shape[-1])
            axes[..., at, at] = root.axes
            active += range(at.start, at.stop) if root.active is None else (at.start + root.active).tolist()
        return cls(axes, scales, np.array(active) if len(active) < start else None)


class Factored(ABC):
    """H at one value of G. A `bases` argument has, for each factor, a (k, q, q) array of changes ξ of its ΛΛᵀ.

    `error` is the standard error of `logdet`, which is zero unless that is estimated. `difference_step` is the least
    relative step over which differences of values can be trusted. The methods that have a default use `system`
    and `roots`.
    """

    system: System
    roots: Sequence[RelativeFactor]
    error: float = 0.0
    difference_step = 1e-6
    logdet: Array
    layout: EffectLayout

    @abstractmethod
    def solve(self, projections: Array) -> tuple[Array, Array]:
        """From the rows of MᵀZ: the effects GZᵀH⁻¹M, and the scores ZᵀH⁻¹M."""

    def product(self, effects: Array) -> Array:
        """W times each row."""
        return self.solve(self.system.gram.multiply(effects))[1]

    def quadratic(self, effects: Array) -> Array:
        """xWyᵀ for all pairs of rows."""
        return effects @ transposed(self.product(effects))

    @abstractmethod
    def traces(self) -> list[Array]:
        """Σₗ Wₗₗ over each factor's levels: the derivative of logdet H by its ΛΛᵀ."""

    def curvature(self, bases: Sequence[Array], scores: Array) -> Array:
        """tr(W Gξ (2 scoresᵀscores − W) Gζ) for all pairs of changes."""
        if self.layout.total <= _MOST_EFFECTS_WHOLE:
            return dense_curvature(self.layout, self.product(np.eye(self.layout.total)), bases, scores)
        result = self._trace_derivatives(bases)
        for row in scores:
            result += 2 * self.quadratic(perturb(self.layout, bases, row[None])[:, 0])
        return result

    def rough_curvature(self, bases: Sequence[Array], changed: Array) -> Array:
        """What stands in for `curvature` where that is dear, from each Gξ times the scores: the average information."""
        return self.quadratic(changed)

    def _trace_derivatives(self, bases: Sequence[Array]) -> Array:
        """−tr(W Gξ W Gζ), the derivative of the traces, which would need all of W and is differenced instead.

        ζ is expanded in the matrices (uₐ + uᵦ)(uₐ + uᵦ)ᵀ of each root's axes. Adding one keeps ΛΛᵀ semidefinite.
        The last factors need no differences if their own block of W is to be had: symmetry gives the rest.
        """
        traces, columns, (start, last) = self.traces(), [], self._last_block()
        step = max(self.difference_step, min(self._rounding() ** 0.5, _LONGEST_STEP))
        differenced = self.roots[:start]
        for j, (root, basis, (order, levels)) in enumerate(zip(differenced, bases, self.layout.shapes, strict=False)):
            if levels == 1:
                columns.append(self._lone_level_derivatives(j, bases))
                continue
            information = np.einsum("ai,ab,bi->i", root.axes, traces[j], root.axes) / levels
            axes = root.axes / np.sqrt(np.maximum(information, 1e-9 * information.max() + 1e-300))
            rows, cols = np.triu_indices(order)
            probes = (axes[:, rows] + axes[:, cols]).T * (step / 11) ** 0.5
            squares = np.einsum("pa,pb->pab", probes, probes)[:, rows, cols]
            weights = np.linalg.solve(squares.T, basis[:, rows, cols].T)
            needed = np.abs(weights).max(axis=1, initial=0.0) > 1e-12 * np.abs(weights).max(initial=0.0)
            changes = np.zeros((sum(map(len, bases)), len(probes)))
            for p in np.flatnonzero(needed):
                larger = RelativeFactor.of(np.column_stack([root.factor, probes[p]]))
                moved = self.system.factor([*self.roots[:j], larger, *self.roots[j + 1 :]]).traces()
                slopes = [
                    np.einsum("kab,ab->k", b, new - old) for b, new, old in zip(bases, moved, traces, strict=True)
                ]
                changes[:, p] = np.concatenate(slopes)
            columns.append(changes @ weights)
        result = np.hstack(columns)
        if last is not None:
            own = dense_curvature(EffectLayout(self.layout.shapes[start:]), last, bases[start:], last[:0])
            result = np.hstack([result, np.vstack([result[result.shape[1] :].T, own])])
        return (result + result.T) / 2

    def _lone_level_derivatives(self, factor: int, bases: Sequence[Array]) -> Array:
        """The columns of `_trace_derivatives` for a factor of one level, from its few rows of W."""
        rows = self.product(np.eye(self.layout.shapes[factor][0], self.layout.total, self.layout.slices[factor].start))
        blocks = zip(bases, (table.swapaxes(0, 1) for table in self.layout.split(rows)), strict=True)
        return -np.vstack([contract(basis, block, block, bases[factor]) for basis, block in blocks])

    def _rounding(self) -> float:
        """About the relative error of the traces, in which I is added to ΛᵀKΛ and the latter then cancels."""
        pairs = zip(self.roots, self.system.gram.diagonal, strict=True)
        return _EPSILON * max(float(np.vdot(root.factor, stack.mean(-1) @ root.factor)) for root, stack in pairs)

    def _last_block(self) -> tuple[int, Array | None]:
        """A factor after the first, and the whole block of W from there on, if it costs less than a factorisation."""
        return len(self.roots), None

    def relation_traces(self, factor: int) -> Array:
        """The derivative of logdet H along each coordinate of a factor's `KernelRelation`."""
        raise OptionError(f"solver={self.system.name!r} cannot estimate the parameters of a relation between levels.")

    def spread(self, scores: Array) -> Array:
        """Each row times the correlations between levels, which only effects that are not independent have."""
        return scores

    def relation_changes(self, factor: int, root: Array, scores: Array) -> Array:
        """Ġ times each row, with a first axis for the coordinates of the relation of a factor whose Λ is `root`."""
        relation: Any = self.layout.relations[factor]
        own = root @ relation.changes(root.T @ self.layout.split(scores)[factor])
        changed = np.zeros((len(own), *scores.shape))
        self.layout.split(changed)[factor][...] = own
        return changed

    def covariance(self) -> Gram:
        """The conditional covariance of the levels' effects, over σ², on the pattern of K."""
        raise OptionError(f"this needs the variances of the random effects, which solver={self.system.name!r} lacks.")

    def refined(self) -> Factored:
        """The same, accurate enough in each single entry of `covariance` to report it."""
        return self

    def replicates(self, count: int) -> Iterator[Factored]:
        """So many independent estimates whose mean is this one, or none if this one is exact."""
        return iter(())


class System(ABC):
    """The cross-products, analysed once and ready to be factored at any G.

    `work` is a rough count of operations for a factorisation with its traces, `cheap_curvature` says whether
    `Factored.curvature` costs little more, and `batched` whether roots may carry leading axes. It is `balanced` if
    there is one factor and all its levels have the same cross-products. If it estimates logdet H, it does so from
    random `probes`.
    """

    gram: Gram
    name: str
    work: float
    cheap_curvature = True
    batched = True
    balanced = False
    probes = 0

    @property
    def relations(self) -> tuple[LevelRelation | None, ...]:
        """By factor; empty if all levels are independent."""
        return self.gram.relations

    @abstractmethod
    def factor(self, roots: Sequence[RelativeFactor]) -> Factored:
        """Raises LinAlgError if rounding leaves C indefinite."""

    @abstractmethod
    def reweighted(self, gram: Gram) -> System:
        """The same analysis for other cross-products with the same pattern."""

    def with_probes(self, count: int) -> System:
        """The same system with that many probes, as far as it can take them."""
        return self

    def rough(self) -> System | None:
        """A system that only estimates this one's values, if it is so much quicker that it should take the steps."""
        return None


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
    if count == 1 and min(left.shape[-3], right.shape[-3]):  # as for smooths, whose orders can be large
        one, other = transposed(left) @ first[..., None, :, :, 0], second[..., None, :, :, 0] @ transposed(right)
        return np.einsum("...kab,...mab->...km", one, other)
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
