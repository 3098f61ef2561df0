"""The columns that are penalised, in groups that enter and leave together.

A term's columns are centred, if there is an intercept, and made orthonormal, so that neither units nor contrasts
matter. For a single column that is the usual standardisation. The unpenalised columns are then projected out of the
others and of y, which changes only their own coefficients.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas

from rmixed._typing import Array, Indices
from rmixed.formula import Design
from rmixed.mixed.core.chosen_terms import DEPENDENT, dense, orthonormal_basis
from rmixed.mixed.lasso.record import LassoOptions


class Standardised:
    """The rows of `values` are the columns, times √w, and `response` is y likewise.

    Group g has the rows from `bounds[g]` to `bounds[g + 1]`, and its penalty has the factor `weights[g]`. The first
    `free` rows are the unpenalised columns, each a group of weight zero.
    """

    def __init__(self, design: Design, options: LassoOptions) -> None:
        rows, schema = design.rows, design.schema
        root = np.ones(len(rows.index)) if rows.weights is None else np.sqrt(rows.weights)
        matrix, self._unpenalised = dense(rows.X).T, list(options.unpenalised)
        self._basis = basis = orthonormal_basis(matrix[self._unpenalised].T * root[:, None])
        self._origin, self.response = basis.fitted(rows.y_less_offset * root)
        self._centre = matrix @ root**2 / (root @ root) * (schema.fixed_names[:1] == ("(Intercept)",))
        self.free, self._groups = len(basis.kept), []
        values, stop = np.empty(matrix.shape), self.free
        values[:stop] = basis.columns.T
        for term in schema.fixed_terms:
            if term.columns and term.columns[0] not in options.unpenalised:
                at = slice(term.columns[0], term.columns[-1] + 1)
                own, transform = _orthonormal((matrix[at] - self._centre[at, None]) * root, self._centre[at])
                values[stop : (stop := stop + len(own))] = own
                self._groups += [(at, transform)] * bool(len(own))
        self.values, penalised = values[:stop], values[self.free : stop]
        self._overlap = penalised @ basis.columns / len(root)
        if self._overlap.size:  # in place, since the columns may fill much of the memory
            blas.dgemm(-1.0, basis.columns, self._overlap.T, 1.0, penalised.T, overwrite_c=True)
        sizes = np.array([1] * self.free + [transform.shape[1] for _, transform in self._groups], np.intp)
        self.bounds, self.weights = np.append(0, sizes.cumsum()), np.sqrt(sizes) * (np.arange(len(sizes)) >= self.free)

    def rows_of(self, groups: Indices) -> Indices:
        return np.concatenate([np.arange(self.bounds[g], self.bounds[g + 1]) for g in groups] or [groups])

    def in_users_columns(self, coefficients: Array) -> Array:
        """From a row of coefficients of `values` for each penalty."""
        beta, (free, penalised) = np.zeros((len(coefficients), len(self._centre))), np.hsplit(coefficients, [self.free])
        for (at, transform), start, stop in zip(self._groups, self.bounds[self.free :], self.bounds[self.free + 1 :]):  # noqa: B905
            beta[:, at] = coefficients[:, start:stop] @ transform.T
        centred = beta @ self._centre
        beta[:, self._unpenalised] = self._origin + (free - penalised @ self._overlap) @ self._basis.transform.T
        beta[:, 0] -= centred
        return beta


def _orthonormal(columns: Array, centre: Array) -> tuple[Array, Array]:
    """The rows of a basis, and the transform that gives it. A column that is constant but for rounding is dropped."""
    spread = np.sqrt(np.einsum("kn,kn->k", columns, columns) / columns.shape[1])
    varies = spread > DEPENDENT * np.abs(centre)
    if len(columns) == 1 and varies[0]:
        return columns / spread[0], 1 / spread[None]
    basis = orthonormal_basis(columns.T, np.flatnonzero(varies))
    return basis.columns.T, basis.transform
