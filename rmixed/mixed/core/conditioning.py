"""A change of coordinates that frees the fit from the units and origins of the data.

Rows are multiplied by √w. X is centred if it has an intercept, and orthonormalised; its dependent columns are dropped
from left to right, as in R. Each random term's columns are whitened, as far as its structure allows. All of it follows
from `Moments`, which add up over sets of rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from rmixed._typing import Array, Indices
from rmixed.errors import DataError
from rmixed.formula.design import Rows, Schema
from rmixed.linalg.triangles import extended, independent_columns, square_root
from rmixed.mixed.core.structures import structure_of

# R's tolerance for a dependent column, here on its centred length; and the rounding of its uncentred values.
_DEPENDENT = 1e-7
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Weighted:
    """The transposes of √w(X − centre) and of each term's √wZ. Without an intercept, `centre` is None.

    `magnitudes` are each term's, so that the units of a relationship matrix or of members' weights do not matter.
    `masks` are each term's too. `logdet` is that of any correlations that were taken out of `fixed`.
    """

    fixed: Any
    terms: tuple[Array, ...]
    root_weights: Array | None
    centre: Array | None
    magnitudes: tuple[float, ...]
    masks: tuple[tuple[Any, ...], ...]
    logdet: float = 0.0


def column_centre(schema: Schema, rows: Rows) -> Array | None:
    """What to subtract from each column of X. Any value near the mean would do, and sparse columns stay sparse."""
    if schema.fixed_names[:1] != ("(Intercept)",):
        return None
    if sparse.issparse(rows.X):
        return np.zeros(rows.X.shape[1])
    centre = np.add.reduce(rows.X) / len(rows.X)
    centre[0] = 0.0
    return centre


def weigh(rows: Rows, centre: Array | None, weights: Array | None) -> Weighted:
    fixed: Any = rows.X.T if centre is None or sparse.issparse(rows.X) else rows.X.T - centre[:, None]
    by_term = tuple([term.magnitude for term in rows.random]), tuple([term.masks for term in rows.random])
    if weights is None:
        return Weighted(fixed, tuple([term.values.T for term in rows.random]), None, centre, *by_term)
    root = np.sqrt(weights)
    fixed = sparse.csr_array(fixed.multiply(root)) if sparse.issparse(fixed) else fixed * root
    return Weighted(fixed, tuple([term.values.T * root for term in rows.random]), root, centre, *by_term)


def apart(columns: Array, masks: Sequence[Any]) -> Array:
    """A term's (q, n) columns, with rows of their own for each of its pieces, so that whitening does not mix those."""
    return columns if len(masks) == 1 else np.hstack([columns * mask for mask in masks])


@dataclass(frozen=True)
class Moments:
    """The number of rows, Σ log w, and triangular square roots of the cross-products of X and of each term."""

    count: int
    log_weights: float
    fixed: Array
    terms: tuple[Array, ...]

    @classmethod
    def of(cls, weighted: Weighted) -> Moments:
        log_weights = 0.0 if weighted.root_weights is None else 2 * float(np.log(weighted.root_weights).sum())
        each = zip(weighted.terms, weighted.masks, weighted.magnitudes, strict=True)
        terms = tuple([square_root(apart(z, masks)) * size for z, masks, size in each])
        return cls(weighted.fixed.shape[1], log_weights - weighted.logdet, square_root(weighted.fixed), terms)

    def __add__(self, other: Moments) -> Moments:
        count, log_weights = self.count + other.count, self.log_weights + other.log_weights
        return Moments(
            count, log_weights, extended(self.fixed, other.fixed), tuple(map(extended, self.terms, other.terms))
        )


@dataclass(frozen=True)
class Conditioning:
    """The change of coordinates.

    √w(X − centre)·`transform` is orthonormal, and its coefficients times `to_beta` are those of X's `kept` columns.
    X·`aliases` vanishes. `logdet` is log det XᵀWX. A term's Λ is its whitener times the whitened one.
    """

    count: int
    log_weights: float
    kept: Indices
    transform: Array
    to_beta: Array
    aliases: Array
    logdet: float
    whiteners: tuple[Array, ...]


def condition(schema: Schema, moments: Moments, centre: Array | None) -> Conditioning:
    root = moments.fixed
    negligible = _DEPENDENT * np.sqrt((root * root).sum(0))
    if centre is not None:
        negligible += _ROUNDING * abs(root[0, 0]) * np.abs(centre)
    kept, transform, aliases = independent_columns(root, negligible)
    if len(kept) >= moments.count:
        raise DataError(
            f"the model has {len(kept)} independent fixed effects for {moments.count} rows, which leaves nothing to "
            "estimate variances from. Use fewer fixed effects."
        )
    to_beta = transform[kept]
    logdet = -2 * float(np.log(np.abs(to_beta.diagonal())).sum())
    if centre is not None:
        to_beta[0] -= centre @ transform
        aliases[0] -= centre @ aliases
    whiteners = term_whiteners(schema, moments.terms, moments.count) if moments.terms else ()
    return Conditioning(moments.count, moments.log_weights, kept, transform, to_beta, aliases, logdet, whiteners)


def term_whiteners(schema: Schema, roots: Sequence[Array], count: int) -> tuple[Array, ...]:
    """From the square roots of each term's cross-products over so many rows."""
    whiteners = []
    for term, root in zip(schema.terms, roots, strict=True):
        if not root.any():
            raise DataError(
                f"the random term {term.text} is zero in every row, so it has no variance to estimate. Take the term "
                "out of the formula."
            )
        whiteners.append(structure_of(term).whitener(root / count**0.5))
    return tuple(whiteners)
