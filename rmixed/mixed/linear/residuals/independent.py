"""Independent residuals, whose variance is σ² over a row's known weight."""

from __future__ import annotations

import numpy as np

from rmixed._typing import Array
from rmixed.formula.design import Design, Rows, Schema
from rmixed.mixed.core.estimate import Estimate
from rmixed.mixed.linear.residuals.base import Residual


class Independent(Residual):
    is_plain = True
    is_diagonal = True

    def __init__(self, design: Design | None = None, estimate: Estimate | None = None) -> None:
        self.weights = None if design is None else design.rows.weights

    @staticmethod
    def variances(schema: Schema, estimate: Estimate, rows: Rows) -> Array:
        variances = np.full(len(rows.index), estimate.sigma**2)
        return variances if rows.weights is None else variances / rows.weights
