"""Covariances A = LLᵀ between the levels of a grouping factor.

The engine works with independent effects u, of which the levels' effects are Lu. So only the products with Z and the
systems know of A. Every product acts on the last axis, which has one entry for each level.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from rmixed._typing import Array, Indices
from rmixed.linalg.solvers.choice import analyse, sparse_cholesky
from rmixed.linalg.solvers.interface import log_product
from rmixed.linalg.threads import threaded_blas


class LevelRelation(ABC):
    """A square root L of the covariance between levels."""

    @abstractmethod
    def correlate(self, independent: Array) -> Array:
        """L times each vector."""

    @abstractmethod
    def adjoint(self, by_level: Array) -> Array:
        """Lᵀ times each vector."""

    @property
    @abstractmethod
    def variances(self) -> Array:
        """The diagonal of A."""

    @property
    def unit(self) -> float:
        """The order of magnitude of that diagonal, at little cost."""
        return float(self.variances.mean())


@dataclass(frozen=True, eq=False)
class DenseRelation(LevelRelation):
    """Any square `root` L, which is singular if A is."""

    root: Array

    def correlate(self, independent: Array) -> Array:
        return (independent.reshape(-1, len(self.root)) @ self.root.T).reshape(independent.shape)

    def adjoint(self, by_level: Array) -> Array:
        return (by_level.reshape(-1, len(self.root)) @ self.root).reshape(by_level.shape)

    @cached_property
    def variances(self) -> Array:
        return np.einsum("lk,lk->l", self.root, self.root)

    def rotated(self, counts: Array) -> RotatedRelation:
        """The same A, by a root for which Lᵀ diag(counts) L is diagonal. The last one is kept for further models."""
        last = self._last[0]
        if last is None or not last.fits(counts):
            with threaded_blas(len(counts) ** 3 / 30):
                self._last[0] = last = _rotated(self.root, counts)
        return last

    @cached_property
    def _last(self) -> list[RotatedRelation | None]:
        return [None]


@dataclass(frozen=True, eq=False)
class RotatedRelation(DenseRelation):
    """Lᵀ diag(counts) L = diag(spectrum)."""

    counts: Array
    spectrum: Array

    def fits(self, counts: Array) -> bool:
        return np.allclose(counts, self.counts, rtol=1e-13, atol=0.0)


def _rotated(root: Array, counts: Array) -> RotatedRelation:
    """With W = diag(√counts) L, by the eigenvectors of WᵀW. Those of WWᵀ save a product, if every level has rows."""
    rank, used, scales = np.flatnonzero(root.any(axis=0))[-1] + 1, counts > 0, np.sqrt(counts)[:, None]
    weighted = (root[:, :rank] * scales)[used]
    direct = rank > 0.9 * len(counts) and counts.min() > 1e-4 * counts.max()
    square = weighted @ weighted.T if direct else weighted.T @ weighted
    values, axes = eigh(square.T, driver="evd", overwrite_a=True, check_finite=False)
    values, missing = np.maximum(values, 0.0), (0, len(counts) - len(values))
    columns = axes * np.sqrt(values) / scales if direct else root[:, :rank] @ axes
    return RotatedRelation(np.pad(columns, [(0, 0), missing]), counts, np.pad(values, missing))


@dataclass(frozen=True, eq=False)
class SparsePrecision(LevelRelation):
    """A⁻¹[order][:, order] = TᵀT, for a sparse upper or lower `triangle` T. A pedigree has T = D^−½(I − M)."""

    triangle: Any
    order: Indices

    @classmethod
    def of(cls, precision: Any) -> SparsePrecision:
        """From the symmetric sparse A⁻¹ itself. Raises LinAlgError unless that is positive definite."""
        lower, order = sparse_cholesky(precision)
        return cls(sparse.csr_array(lower.T), order)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.triangle, self.order)

    @cached_property
    def _inverse_root(self) -> Any:
        """L⁻¹."""
        return sparse.csr_array(self.triangle)[:, np.argsort(self.order)]

    @cached_property
    def matrix(self) -> Any:
        """A⁻¹."""
        return sparse.csr_array(self._inverse_root.T @ self._inverse_root)

    @property
    def lower_entries(self) -> tuple[Indices, Indices, Array]:
        """The rows, columns and values of the entries of A⁻¹ on and below its diagonal."""
        lower = sparse.tril(self.matrix)
        return lower.row, lower.col, lower.data

    @cached_property
    def logdet(self) -> float:
        """log det A⁻¹."""
        return log_product(self.triangle.diagonal() ** 2)

    @cached_property
    def variances(self) -> Array:
        rows, columns, entries = self.lower_entries
        on_diagonal, variances = rows == columns, np.empty(len(self.order))
        variances[rows[on_diagonal]] = analyse(len(variances), rows, columns).factor(entries).inverse()[on_diagonal]
        return variances

    @property
    def unit(self) -> float:
        """A level's mean variance given all the others."""
        return float(np.mean(1 / self.matrix.diagonal()))

    @cached_property
    def _substitution(self) -> Any:
        from scipy.sparse.linalg import splu

        return splu(sparse.csc_matrix(self.triangle), "NATURAL", diag_pivot_thresh=0.0, relax=1, panel_size=1)

    def correlate(self, independent: Array) -> Array:
        by_level = np.empty(independent.shape)
        by_level[..., self.order] = self._solved(independent, "N")
        return by_level

    def adjoint(self, by_level: Array) -> Array:
        return self._solved(by_level[..., self.order], "T")

    def inverse(self, by_level: Array) -> Array:
        """L⁻¹ times each vector."""
        return (self._inverse_root @ by_level.reshape(-1, len(self.order)).T).T.reshape(by_level.shape)

    def inverse_adjoint(self, vectors: Array) -> Array:
        """L⁻ᵀ times each vector."""
        return (vectors.reshape(-1, len(self.order)) @ self._inverse_root).reshape(vectors.shape)

    def _solved(self, vectors: Array, trans: str) -> Array:
        if not vectors.size:
            return vectors
        return self._substitution.solve(vectors.reshape(-1, len(self.order)).T, trans).T.reshape(vectors.shape)
