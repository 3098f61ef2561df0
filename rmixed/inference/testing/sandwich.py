"""The cluster-robust covariance CR2 of Bell and McCaffrey, with the tests of Pustejovsky and Tipton (2018).

Rows are whitened by the residuals' covariance and X is multiplied by F,
so that a cluster's working covariance is V = I + UUᵀ with U = ZΛ, and
Σ XᵀV⁻¹X = I. If that model holds, the cluster's marginal residuals r have the covariance V − XXᵀ. The symmetric A with
A(V − XXᵀ)A = V undoes that shrinkage, and with T = AV⁻¹X

    CR2 = F (Σ Tᵀr rᵀT) Fᵀ.

Under the working model the clusters' Tᵀr have the covariances δᵢⱼNᵢ − KᵢᵀKⱼ, where N = TᵀVT and K = XᵀT. The degrees of
freedom are those of the Wishart distribution with the same total variance. V and A map the span of [U X r] to itself,
so a cluster with more rows than those columns is replaced by their triangular factor.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from rmixed._typing import Array, Indices
from rmixed.errors import DataError, OptionError
from rmixed.formula.limits import check_memory
from rmixed.inference.testing.reference import Reference
from rmixed.linalg.stacks import transposed
from rmixed.mixed.core.fit import Fit

_ENTRIES_AT_ONCE = 2_000_000
_MOST_BIAS = 1e-6


@dataclass(frozen=True, eq=False)
class Sandwich(Reference):
    """`own` and `shared` are each cluster's N and K."""

    own: Array
    shared: Array

    description = "CR2 cluster-robust standard errors and degrees of freedom"

    @cached_property
    def _shortfall(self) -> Array:
        """What CR2 misses of the variance under the working model: that of effects which one cluster alone fixes."""
        stacked = self.shared.reshape(-1, len(self.root))
        return np.eye(len(self.root)) - self.own.sum(0) + stacked.T @ stacked

    def _unbiased(self, rows: Array) -> Any:
        return (rows @ self._shortfall * rows).sum(1) <= _MOST_BIAS * (rows * rows).sum(1)

    @property
    def covariance(self) -> Array:
        known = self._unbiased(self.root)
        return np.where(np.outer(known, known), super().covariance, np.nan)

    def errors(self, contrasts: Array) -> Array:
        return np.where(self._unbiased(contrasts @ self.root), super().errors(contrasts), np.nan)

    def single(self, directions: Array) -> Array:
        return np.array([self._wishart_degrees(direction[None]) for direction in directions])

    def joint(self, directions: Array) -> tuple[float, float]:
        """The approximate Hotelling's T² test."""
        total = self._wishart_degrees(directions)
        degrees = total - len(directions) + 1
        testable = degrees > 1e-6 and len(directions) < len(self.own)
        return (degrees, degrees / total) if testable else (np.nan, np.nan)

    def _wishart_degrees(self, directions: Array) -> float:
        if not self._unbiased(directions).all():
            return np.nan
        (clusters, width, _), count = self.own.shape, len(directions)
        own, shared = directions @ self.own @ directions.T, self.shared @ directions.T
        overlap = transposed(shared) @ shared
        if clusters <= width:
            across = _variance(np.tensordot(shared, shared, (1, 1)).swapaxes(1, 2))
        else:
            sums = np.tensordot(shared, shared, (0, 0))
            across = float((sums * (sums + sums.swapaxes(1, 3))).sum())
        return count * (count + 1) / (across + _variance(own - overlap) - _variance(overlap))


def _variance(blocks: Array) -> float:
    """Σ tr(B²) + tr(B)² over the blocks."""
    return float((blocks * transposed(blocks)).sum() + (np.trace(blocks, axis1=-2, axis2=-1) ** 2).sum())


def sandwich(fit: Fit) -> Sandwich:
    """The clusters are the levels of the outermost grouping factor, which may be the subjects of `residual=`."""
    if not fit.has_rows:
        raise OptionError(
            "ddf='cr2' needs the model's rows, which were not kept with it. Fit the model again from the data."
        )
    if residuals := fit.residual_model:
        residuals.check_dense("ddf='cr2'")
    codes, width = _clusters(fit), len(fit.estimate.beta)
    check_memory(
        "CR2, for so many clusters and coefficients,", (2 * (int(codes.max()) + 1) * width + len(codes)) * width
    )
    parts = zip(*(_corrected(block, width) for block in _blocks(fit, codes)), strict=True)
    scores, own, shared = map(np.concatenate, parts)
    return Sandwich(fit.estimate.beta_root, scores.T @ scores, own, shared)


def _clusters(fit: Fit) -> Indices:
    if not (fit.schema.terms or fit.residual_model):
        raise OptionError(
            "ddf='cr2' takes its clusters from the random terms, and this model has none. Leave ddf= out."
        )
    codes = {group: fit.design.rows.random[terms[0]].clusters("CR2") for group, terms in fit.groups.items()}
    if residuals := fit.residual_model:
        codes[f"the subject {residuals.unit}"] = np.unique(residuals.blocks()[0], return_inverse=True)[1]
    name = min(codes, key=lambda group: codes[group].max())
    outer = codes[name]
    for group, inner in codes.items():
        if not np.array_equal(_parents(inner, outer)[inner], outer):
            raise DataError(
                f"CR2 needs independent clusters, but some levels of {group} lie in several levels of {name}. CR2 is "
                "for nested designs; for crossed designs use ddf='kenward-roger' or a bootstrap."
            )
    return outer


def _parents(inner: Indices, outer: Indices) -> Indices:
    parents = np.zeros(inner.max() + 1, np.intp)
    parents[inner] = outer
    return parents


def _blocks(fit: Fit, clusters: Indices) -> Iterator[Array]:
    """[U X r] for stacks of clusters that have the same shape."""
    rows, sizes = fit.design.rows, np.bincount(clusters)
    scale = np.ones((len(clusters), 1)) if fit.precisions is None else np.sqrt(fit.precisions)[:, None]
    kept = (rows.X.tocsc() if sparse.issparse(rows.X) else rows.X)[:, fit.estimate.kept]  # type: ignore[union-attr]
    residuals = rows.y - fit.linear_predictor(rows, ())  # type: ignore[operator]
    fixed = np.column_stack([kept @ fit.estimate.beta_root, residuals]) * scale / fit.estimate.sigma
    pairs = zip(rows.random, fit.relative_factors, strict=True)
    random = np.hstack([np.zeros((len(clusters), 0)), *(term.values @ factor for term, factor in pairs)]) * scale
    places, widths = _places(fit, clusters)
    whitener = (
        sparse.csr_array(own.whitener().multiply(fit.estimate.sigma / scale.T)) if (own := fit.residual_model) else None
    )
    order, starts = np.argsort(clusters, kind="stable"), sizes.cumsum() - sizes
    for size, width in np.unique(np.column_stack([sizes, widths])[sizes > 0], axis=0).tolist():
        members, entries = np.flatnonzero((sizes == size) & (widths == width)), size * (width + fixed.shape[1])
        check_memory("CR2 for the largest cluster", 6 * entries)
        for batch in np.array_split(members, min(len(members), 1 + len(members) * entries // _ENTRIES_AT_ONCE)):
            at, block = order[starts[batch, None] + np.arange(size)], np.zeros((len(batch), size, width))
            np.put_along_axis(block, places[at], random[at], axis=2)
            block = np.concatenate([block, fixed[at]], axis=2)
            if whitener is not None:
                block = (whitener[at.ravel()][:, at.ravel()] @ block.reshape(at.size, -1)).reshape(block.shape)
            yield block


def _places(fit: Fit, clusters: Indices) -> tuple[Indices, Indices]:
    """The columns of each row's random values within its cluster's U, and the number of columns of each U."""
    widths, places = np.zeros(clusters.max() + 1, np.intp), [np.zeros((len(clusters), 0), np.intp)]
    for term, factor in zip(fit.design.rows.random, fit.relative_factors, strict=True):
        codes = term.clusters("CR2")
        parents, order = _parents(codes, clusters), factor.shape[1]
        counts, ranks = np.bincount(parents, minlength=len(widths)), np.argsort(np.argsort(parents, kind="stable"))
        first = widths[parents] + order * (ranks - (counts.cumsum() - counts)[parents])
        places.append(first[codes, None] + np.arange(order))
        widths += order * counts
    return np.hstack(places), widths


def _corrected(block: Array, width: int) -> tuple[Array, Array, Array]:
    """Tᵀr, N and K for a stack of clusters."""
    if block.shape[1] > block.shape[2]:
        block = np.asarray(np.linalg.qr(block, mode="r"))
    random, fixed, residuals = np.split(block, [-width - 1, -1], axis=2)
    axes, scales = np.linalg.svd(random)[:2]
    variances = 1 + np.pad(scales, ((0, 0), (0, axes.shape[1] - scales.shape[1])))[..., None] ** 2
    fixed, residuals = transposed(axes) @ fixed, transposed(axes) @ residuals
    # In these axes V is diagonal, and A = V^½ (V L Lᵀ V)^−½ V^½, where LLᵀ = I − V^−½XXᵀV^−½ may be singular.
    white = fixed / np.sqrt(variances)
    kept, frame = np.linalg.eigh(np.eye(white.shape[1]) - white @ transposed(white))
    left, singular = np.linalg.svd(variances * frame * np.sqrt(np.where(kept > 1e-10, kept, 0.0))[:, None])[:2]
    inverse = np.divide(1.0, singular, out=np.zeros_like(singular), where=kept[:, ::-1] > 1e-10)
    corrected = np.sqrt(variances) * (left * inverse[:, None] @ (transposed(left) @ white))
    adjoint = transposed(corrected)
    return (adjoint @ residuals)[..., 0], adjoint @ (variances * corrected), transposed(fixed) @ corrected
