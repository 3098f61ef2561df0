"""What every solver offers, and the checks that they share."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from rmixed._typing import Array


class Cholesky(Protocol):
    """The factorisation of one matrix S. It never changes, and may be used from several threads."""

    @property
    def logdet(self) -> float:
        """log det S."""

    def solve(self, rhs: Array) -> Array:
        """S⁻¹ rhs, for rhs of shape (order, k), which is left as it is."""

    def inverse(self) -> Array:
        """The entries of S⁻¹ on the pattern, in the pattern's order."""


class Solver(Protocol):
    """A pattern, analysed."""

    @property
    def name(self) -> str:
        """One of "dense", "levels", "cholmod" and "superlu"."""

    @property
    def work(self) -> float:
        """Roughly how many floating-point operations one factorisation takes."""

    def factor(self, values: Array) -> Cholesky:
        """Factor the matrix with these values on the pattern; LinAlgError unless it is positive definite."""


def not_definite() -> np.linalg.LinAlgError:
    return np.linalg.LinAlgError("the matrix is not positive definite")


def log_product(pivots: Array) -> float:
    """The sum of the pivots' logarithms. The libraries let NaN and infinity through, so they are caught here."""
    total = float(np.log(pivots).sum()) if pivots.min(initial=1.0) > 0 else math.nan
    if not math.isfinite(total):
        raise not_definite()
    return total
