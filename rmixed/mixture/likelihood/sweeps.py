"""The one pass over the data that the likelihood, its gradient and its Hessian all need.

For each component k, with zᵢ = Tₖyᵢ, a sweep computes the quadratic forms aₖᵢ = zᵢᵀAₖzᵢ + bₖ, lets the caller turn them
into coefficients cₖᵢ, and returns Σᵢ cₖᵢzᵢzᵢᵀ. It goes a block of points at a time, so that each is read once.

Both steps are linear in yyᵀ. While the components are not much narrower than the data, T is therefore moved into A,
and with enough components each step is one product of all their matrices with the distinct entries of yyᵀ.
That cancels digits in proportion to the condition number of S, so narrower components whiten each point first.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from rmixed._typing import Array
from rmixed.mixture.covariance.algebra import transposed

Weigh = Callable[[Array, slice], Array]

_CACHE_BYTES = 2**28
# Multiplications in one matrix product, up to which its operands stay in the processor's cache.
_BLOCK_WORK = 10**6
_MAX_CONDITION = 1e4
_PANEL = 16


class Pivot(NamedTuple):
    """A component that needs no work: only differences between forms matter, and Σₖ Σᵢ cₖᵢyᵢyᵢᵀ is a known total."""

    component: int
    total: Array | float


class Sweeper:
    """Sweeps over the (p, n) augmented points for a given number of components."""

    def __init__(self, columns: Array, n_components: int, cache: bool = True) -> None:
        self._columns = columns
        order, size = columns.shape
        self._rows, self._cols = np.triu_indices(order)
        self._multiplicity = np.where(self._rows == self._cols, 1.0, 2.0)
        # Twelve bytes hold a product in both precisions. With few components, reading them costs more than it saves.
        fits = 12 * self._rows.size * size <= _CACHE_BYTES
        self._expand = cache and order < 4 * n_components and (fits or order <= _PANEL)
        self._keep = fits or not self._expand
        width = _BLOCK_WORK // (n_components * self._rows.size if self._expand else _PANEL * order)
        width = min(max(width // 32 * 32, 64), 4096) if self._expand else min(max(width, 256), 1040)
        self.blocks = [slice(first, first + width) for first in range(0, size, width)]
        self._cached: dict[Any, list[Array]] = {}

    @staticmethod
    def is_benign(factors: Array, whiteners: Array) -> bool:
        """Whether T can be moved into the forms at the cost of at most four digits."""
        sizes = np.einsum("kij,kij->k", factors, factors) * np.einsum("kij,kij->k", whiteners, whiteners)
        return bool(sizes.max() <= _MAX_CONDITION * factors.shape[-1] ** 2)

    def careful(self, whiteners: Array, forms: Array, offsets: Array, weigh: Weigh) -> Array:
        """A sweep that is accurate for any components."""
        total = np.zeros_like(forms)
        for block in self.blocks:
            white = whiteners @ self._columns[:, block]
            values = np.einsum("kpn,kpn->kn", forms @ white, white) + offsets[:, None]
            total += (weigh(values, block)[:, None] * white) @ transposed(white)
        return total

    def fast(self, whiteners: Array, forms: Array, offsets: Array, weigh: Weigh, pivot: Pivot, dtype: Any) -> Array:
        """A sweep for benign components, in the given precision. ``weigh`` sees each form less the pivot's."""
        shared = transposed(whiteners) @ forms @ whiteners
        shared[:, -1, -1] += offsets
        shared -= shared[pivot.component].copy()
        sums = (
            self._over_products(shared, weigh, dtype)
            if self._expand
            else self._over_points(shared, weigh, pivot, dtype)
        )
        return whiteners @ sums @ transposed(whiteners)

    def _over_products(self, forms: Array, weigh: Weigh, dtype: Any) -> Array:
        packed = (forms[:, self._rows, self._cols] * self._multiplicity).astype(dtype, order="C")
        sums = np.zeros(packed.shape)
        for block, products in zip(self.blocks, self._operands(dtype), strict=True):
            sums += weigh(packed @ products, block) @ products.T
        total = np.empty_like(forms)
        total[:, self._rows, self._cols] = total[:, self._cols, self._rows] = sums
        return total

    def _over_points(self, forms: Array, weigh: Weigh, pivot: Pivot, dtype: Any) -> Array:
        """The matrices are symmetric, so each panel of rows is used only from its diagonal block on."""
        others = np.flatnonzero(np.arange(len(forms)) != pivot.component)
        upper = np.triu(forms[others]) + np.triu(forms[others], 1)
        firsts = range(0, forms.shape[-1], _PANEL)
        panels, sums = [upper[:, i : i + _PANEL, i:].astype(dtype) for i in firsts], np.zeros_like(upper)
        for block, points, rows in zip(self.blocks, self._operands(dtype), self._transposes(dtype), strict=True):
            work, values = np.empty((others.size, *points.shape), dtype), np.zeros((len(forms), len(rows)), dtype)
            for i, panel in zip(firsts, panels, strict=True):
                np.matmul(panel, points[i:], out=work[:, i : i + _PANEL])
            values[others] = np.einsum("kpn,pn->kn", work, points)
            np.multiply(weigh(values, block)[others, None], points, out=work)
            for i in firsts:
                sums[:, i:, i : i + _PANEL] += work[:, i:] @ rows[:, i : i + _PANEL]
        sums = np.tril(sums) + transposed(np.tril(sums, -1))
        return np.insert(sums, pivot.component, pivot.total - sums.sum(axis=0), axis=0)

    def _operands(self, dtype: Any) -> Iterable[Array]:
        if dtype in self._cached:
            return self._cached[dtype]
        blocks = (self._columns[:, block].astype(dtype, order="C") for block in self.blocks)
        operands = map(_products, blocks) if self._expand else blocks
        return self._cached.setdefault(dtype, list(operands)) if self._keep else operands

    def _transposes(self, dtype: Any) -> list[Array]:
        """Copies, because BLAS multiplies thin matrices much faster when neither is transposed."""
        if (key := (dtype, "transposed")) not in self._cached:
            self._cached[key] = [points.T.copy() for points in self._operands(dtype)]
        return self._cached[key]


def _products(points: Array) -> Array:
    """The upper triangle of yyᵀ, row by row, for each of the (p, n) points."""
    order, first = len(points), 0
    products = np.empty((order * (order + 1) // 2, points.shape[1]), points.dtype)
    for i, row in enumerate(points):
        np.multiply(row, points[i:], out=products[first : first + order - i])
        first += order - i
    return products
