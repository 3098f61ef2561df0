"""Residuals whose correlations C are known. With WᵀW = C⁻¹, the rows times W are a model with independent ones."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from rmixed._typing import Array
from rmixed.formula.design import Design, Rows, Schema
from rmixed.formula.variables.covariance import blocks_of
from rmixed.linalg.z.gram import Gram
from rmixed.linalg.z.paired_design import PairedDesign
from rmixed.linalg.z.random_design import RandomDesign
from rmixed.mixed.core.conditioning import Conditioning, Weighted
from rmixed.mixed.core.covariances import Covariances
from rmixed.mixed.core.estimate import Estimate
from rmixed.mixed.linear.residuals.independent import Independent
from rmixed.mixed.linear.sums import Columns


def decorrelation(correlations: Any, power: int = 1) -> Any:
    """The sparse lower triangular W, or with the `power` 2, WᵀW."""
    parts = []
    for rows, blocks in blocks_of(correlations):
        inverses = np.tril(np.linalg.inv(np.linalg.cholesky(blocks)))
        inverses = inverses if power == 1 else inverses.swapaxes(1, 2) @ inverses
        block, a, b = np.nonzero(inverses)
        parts.append((inverses[block, a, b], rows[block, a], rows[block, b]))
    values, later, earlier = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array((values, (later, earlier)), shape=correlations.shape)


def _times(matrix: Any, columns: Any) -> Any:
    """Along the last axis."""
    if sparse.issparse(columns):
        return sparse.csr_array(columns @ matrix.T)
    return (matrix @ columns.reshape(-1, columns.shape[-1]).T).T.reshape(columns.shape)


class Known(Independent):
    is_diagonal = False

    def __init__(self, design: Design, estimate: Estimate | None = None) -> None:
        super().__init__(design)
        self._correlations = design.rows.correlations
        self._whitener = decorrelation(self._correlations)

    def decorrelated(self, weighted: Weighted) -> Weighted:
        logdet = -2 * float(np.log(self._whitener.diagonal()).sum())
        return replace(weighted, fixed=_times(self._whitener, weighted.fixed), logdet=logdet)

    def columns(self, rows: Rows, weighted: Weighted, conditioning: Conditioning, covariances: Covariances) -> Columns:
        return _Columns(self._whitener, decorrelation(self._correlations, 2), rows, weighted, conditioning, covariances)

    @staticmethod
    def normalized(schema: Schema, estimate: Estimate, rows: Rows, residuals: Array) -> Array:
        return Known.whitener(schema, estimate, rows) @ residuals

    @staticmethod
    def whitener(schema: Schema, estimate: Estimate, rows: Rows) -> Any:
        scales = Known.variances(schema, estimate, rows) ** -0.5
        return sparse.csr_array(decorrelation(rows.correlations).multiply(scales))


class _Columns(Columns):
    def __init__(self, whitener: Any, precision: Any, *arguments: Any) -> None:
        self._whitener, self._precision = whitener, precision
        super().__init__(*arguments)

    def whitened_terms(self, random: RandomDesign) -> RandomDesign:
        return _WhitenedDesign(random, self._whitener, self._precision) if len(random) else random

    def weighted(self, response: Array) -> Array:
        return _times(self._whitener, super().weighted(response))


class _WhitenedDesign(RandomDesign):
    """WZ. Its terms are those of Z."""

    def __init__(self, random: RandomDesign, whitener: Any, precision: Any) -> None:
        super().__init__(random.terms, random.n_rows)
        self._whitener, self._precision = whitener, precision.tocoo()

    def gram(self, weights: Array | None = None) -> Gram:
        assert weights is None
        return PairedDesign(self, self._precision.row, self._precision.col).gram(self._precision.data)

    def project(self, columns: Any) -> Array:
        return super().project(_times(self._whitener.T, columns))

    def expand(self, effects: Array) -> Array:
        return _times(self._whitener, super().expand(effects))
