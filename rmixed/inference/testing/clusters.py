"""A fit's rows as independent clusters, whitened by the covariance that the model gives each cluster.

Rows are first whitened by the residuals' covariance, or in a generalised model by their working weights. A cluster's
covariance is then V = I + UUᵀ with U = ZΛ. The triangular factor of [U X r; I 0 0] ends in a root of [X r]ᵀV⁻¹[X r],
for the residuals r from the fixed part. That root has no more rows than columns, and is all that a sandwich needs.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from rmixed._typing import Array, Indices
from rmixed.errors import OptionError
from rmixed.formula.limits import check_memory
from rmixed.inference.smooths import columns_with_smooths, with_smooths
from rmixed.inference.testing.groupings import parents_of
from rmixed.linalg.z.random_design import TermColumns
from rmixed.mixed.core.fit import Fit

_ENTRIES_AT_ONCE = 2_000_000


def whitened_clusters(fit: Fit, clusters: Indices) -> Iterator[Array]:
    """Stacks of roots of [XF r]ᵀV⁻¹[XF r], where FFᵀ is the coefficients' covariance.

    Each level of a grouping factor, and each block of correlated residuals, must lie in one of the `clusters`."""
    for block, width in _stacks(fit, clusters):
        prior = np.broadcast_to(np.eye(width, block.shape[2]), (len(block), width, block.shape[2]))
        yield np.asarray(np.linalg.qr(np.concatenate([block, prior], axis=1), mode="r"))[:, width:, width:]
    yield from _penalties(fit)


def _penalties(fit: Fit) -> Iterator[Array]:
    """A smooth's penalty acts as a cluster of one row for each effect, in which that effect is seen to be zero."""
    estimate = with_smooths(fit, fit.schema.main)
    for t, columns in estimate.places.items():
        at, deviations = np.searchsorted(estimate.kept, columns), np.sqrt(fit.covariances[t].diagonal())
        if (varies := deviations > 0).any():
            rows = np.column_stack([estimate.beta_root[at], -estimate.beta[at]])
            yield (rows[varies] / deviations[varies, None])[:, None]


def _stacks(fit: Fit, clusters: Indices) -> Iterator[tuple[Array, int]]:
    """[U XF r] for stacks of clusters that have the same shape, with the number of columns of U."""
    sizes, (random, fixed), (places, widths) = np.bincount(clusters), _columns(fit), _places(fit, clusters)
    whitener = whitener_of(fit)
    order, starts = np.argsort(clusters, kind="stable"), sizes.cumsum() - sizes
    for size, width in np.unique(np.column_stack([sizes, widths])[sizes > 0], axis=0).tolist():
        members = np.flatnonzero((sizes == size) & (widths == width))
        entries = (size + width) * (width + fixed.shape[1])
        check_memory("A sandwich for the largest cluster", 4 * entries)
        for batch in np.array_split(members, min(len(members), 1 + len(members) * entries // _ENTRIES_AT_ONCE)):
            at, block = order[starts[batch, None] + np.arange(size)], np.zeros((len(batch), size, width))
            np.put_along_axis(block, places[at], random[at], axis=2)
            block, rows = np.concatenate([block, fixed[at]], axis=2), at.ravel()
            yield (whitener[rows][:, rows] @ block.reshape(at.size, -1)).reshape(block.shape), width


def _columns(fit: Fit) -> tuple[Array, Array]:
    """Each row's values of ZΛ on the linear predictor's scale, and [XF r]."""
    rows, main, smooths = fit.design.rows, with_smooths(fit, fit.schema.main), fit.smooth_terms(fit.schema.main)
    matrix = columns_with_smooths(rows.X, [rows.random[t] for t in smooths])
    matrix = matrix.tocsc() if sparse.issparse(matrix) else matrix
    residuals = _working_residuals(fit) + (fit.linear_predictor(rows) - fit.linear_predictor(rows, smooths))
    effects = (term.feeding().values @ factor for term, factor in _of_groups(fit))
    random = fit.effect_scale * np.hstack([np.zeros((len(residuals), 0)), *effects])
    return random, np.column_stack([matrix[:, main.kept] @ main.beta_root, residuals])


def _of_groups(fit: Fit) -> list[tuple[TermColumns, Array]]:
    """The columns and Λ of each term that is no smooth of the population."""
    each = zip(fit.schema.terms, fit.design.rows.random, fit.relative_factors, strict=True)
    return [(columns, factor) for term, columns, factor in each if not term.population]


def _working_residuals(fit: Fit) -> Array:
    try:
        return fit.residuals("working")
    except OptionError:
        raise OptionError(
            "cluster-robust tests need a response of the exponential family, without extra or missing zeros, and this "
            f"{fit.family_name} model has none. Use ddf='between-within', drop1() or bootstrap()."
        ) from None


def whitener_of(fit: Fit) -> Any:
    """The sparse W for which W times the (working) residuals is standard normal."""
    if model := fit.residual_model:
        return model.whitener()
    precisions = np.ones(fit.estimate.nobs) if fit.precisions is None else fit.precisions
    return sparse.csr_array(sparse.diags(np.sqrt(precisions) / fit.effect_scale))


def _places(fit: Fit, clusters: Indices) -> tuple[Indices, Indices]:
    """The columns of each row's random values within its cluster's U, and the number of columns of each U."""
    widths, places = np.zeros(clusters.max() + 1, np.intp), [np.zeros((len(clusters), 0), np.intp)]
    for term, factor in _of_groups(fit):
        codes = term.clusters("a sandwich")
        parents, order = parents_of(codes, clusters), factor.shape[1]
        counts, ranks = np.bincount(parents, minlength=len(widths)), np.argsort(np.argsort(parents, kind="stable"))
        first = widths[parents] + order * (ranks - (counts.cumsum() - counts)[parents])
        places.append(first[codes, None] + np.arange(order))
        widths += order * counts
    return np.hstack(places), widths
