"""A nugget: a random term with a level for each row, which is independent measurement error beside Σ.

A smooth kernel's Σ is singular to rounding, though Σ plus the nugget is not. So the nugget's variance is moved from G
into R before the rows are whitened. That leaves H as it is, and with it the criterion and all its derivatives.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky_banded, solve_banded

from rmixed._typing import Array, Indices
from rmixed.linalg.factored import RelativeFactor
from rmixed.linalg.z.random_design import TermColumns
from rmixed.mixed.linear.likelihood import Likelihood


def is_nugget(term: TermColumns) -> bool:
    return term.is_plain and np.bincount(term.row_levels("a nugget")).max() == 1


class Moved(NamedTuple):
    """The `variance` that one factor's Ψ gives up, and what that adds to each row of R."""

    factor: int
    variance: float
    by_row: Array

    def remaining(self, roots: Sequence[RelativeFactor]) -> list[RelativeFactor]:
        """Each factor's Λ without it."""
        own = roots[self.factor]
        left = RelativeFactor(own.axes, np.sqrt(np.maximum(own.scales**2 - self.variance, 0.0)))
        return [left if j == self.factor else root for j, root in enumerate(roots)]

    def modes(self, likelihood: Likelihood) -> Array:
        """What it adds to the effects' modes GZᵀPy."""
        added, at = np.zeros(likelihood.scores.shape[-1]), likelihood.factored.layout.slices[self.factor]
        added[at] = self.variance * np.exp(likelihood.log_variance / 2) * likelihood.scores[-1, at]
        return added


def whiten_with_noise(whitener: Any, order: Indices, noise: Array, residuals: Array) -> Array:
    """L⁻¹r for LLᵀ = R + diag(noise), where the sparse `whitener` W of R is lower triangular in this `order` of rows.

    W turns that covariance into I + W diag(noise) Wᵀ, which is banded however long a series is.
    """
    rows = sparse.csr_array(whitener)[order]
    lower = sparse.tril(rows.multiply(noise) @ rows.T + sparse.identity(len(order))).tocoo()
    bands = np.zeros(((lower.row - lower.col).max() + 1, len(order)))
    bands[lower.row - lower.col, lower.col] = lower.data
    white = np.empty(len(order))
    white[order] = solve_banded((len(bands) - 1, 0), cholesky_banded(bands, lower=True), rows @ residuals)
    return white
