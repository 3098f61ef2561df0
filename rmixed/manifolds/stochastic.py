"""Manifolds of stochastic matrices, with the geometry of ``fisher`` and the steps of ``retractions``."""

from __future__ import annotations

import copy
from typing import Any, Self

import numpy as np

from rmixed._typing import Array
from rmixed.errors import DataError, OptionError, check_count, check_option
from rmixed.manifolds.balancing import balance
from rmixed.manifolds.base import Manifold, StepError, check_symmetric, finite_array
from rmixed.manifolds.fisher import FisherSpace
from rmixed.manifolds.margins import Margins, RowMargins, SymmetricMargins, checked_margins
from rmixed.manifolds.retractions import CURVES

# How far inside a start with zeros is moved: the gradient vanishes on an entry of zero, whatever the cost.
_INSET = 1e-8


class StochasticManifold(Manifold):
    """Positive matrices with prescribed sums."""

    _retractions: tuple[str, ...] = ("square", "balance", "canonical", "clip")

    def __init__(self, margins: Margins, retraction: str) -> None:
        check_option("retraction", retraction, self._retractions)
        self.margins, self.retraction, self.curve = margins, retraction, CURVES[retraction]

    def __repr__(self) -> str:
        rows, columns = self.shape
        return f"{type(self).__name__}({rows}{'' if rows == columns else f', {columns}'})"

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of a point."""
        return self.margins.shape

    def center(self) -> Array:
        """A point far from the boundary: a neutral start."""
        return self.margins.center()

    def with_retraction(self, retraction: str) -> Self:
        """The same manifold with another way to step."""
        other = copy.copy(self)
        StochasticManifold.__init__(other, self.margins, retraction)
        return other

    def at(self, point: Array) -> FisherSpace:
        return FisherSpace(self, np.asarray(point, dtype=float))

    def move(self, space: FisherSpace, v: Array) -> tuple[Array, Array | None]:
        """The point after a step, and the signs of its roots."""
        return self.curve.move(space, self.margins.tidy(v), self.margins)

    def check_point(self, point: Any) -> Array:
        """The point with its sums made exact, and moved a little inside if it has entries of zero."""
        name = f"A point of {self}"
        matrix = finite_array(point, name, self.shape)
        if matrix.min() < 0:
            raise DataError(f"{name} must have no negative entry, but has {matrix.min():.3g}.")
        if isinstance(self.margins, SymmetricMargins):
            matrix = check_symmetric(matrix, name)
        if (error := self.margins.error(matrix)) > 1e-6:
            raise DataError(
                f"{name} must have the manifold's sums, but one is off by a share of {error:.3g}. "
                "Start from the manifold's center(), or balance the matrix with rmixed.doubly_stochastic.sinkhorn."
            )
        center = self.center()
        if (matrix < _INSET**2 * center).any():
            matrix += _INSET * (center - matrix)
        return balance(matrix, self.margins).matrix

    def random_point(self, rng: np.random.Generator) -> Array:
        return balance(self.margins.tidy(rng.gamma(4.0, size=self.shape)), self.margins).matrix


class Multinomial(StochasticManifold):
    """Positive matrices whose rows each sum to 1.

    Parameters
    ----------
    rows : int
    columns : int, optional
        As many as rows by default.
    retraction : {"square", "balance", "canonical", "clip"}
        See ``DoublyStochastic``.

    Examples
    --------
    >>> Multinomial(5, 3).dimension
    10
    """

    def __init__(self, rows: int, columns: int | None = None, *, retraction: str = "square") -> None:
        rows, columns = _shape(rows, columns)
        super().__init__(RowMargins(np.ones(rows), np.full(columns, rows / columns)), retraction)

    @property
    def dimension(self) -> int:
        return self.shape[0] * (self.shape[1] - 1)


class DoublyStochastic(StochasticManifold):
    """Positive matrices whose rows and columns each sum to 1, or transport plans with other sums.

    Parameters
    ----------
    rows : int
    columns : int, optional
        As many as rows by default.
    row_sums, column_sums : array_like, optional
        Positive, with equal totals. If only one is given, the other is uniform.
    retraction : {"square", "balance", "canonical", "clip"}
        "square" balances X ⊙ (1 + ξ/2X)², and reaches entries of zero at full speed. "balance" balances
        X ⊙ exp(ξ/X), and "canonical" is X + ξ; both slow down near zeros. "clip" is X + ξ, except that no entry
        falls below a hundredth of what it was.

    Examples
    --------
    >>> DoublyStochastic(2, 3, row_sums=[0.4, 0.6], column_sums=[0.5, 0.25, 0.25]).center()
    array([[0.2 , 0.1 , 0.1 ],
           [0.3 , 0.15, 0.15]])
    """

    def __init__(
        self,
        rows: int,
        columns: int | None = None,
        *,
        row_sums: Any = None,
        column_sums: Any = None,
        retraction: str = "square",
    ) -> None:
        margins = checked_margins(_shape(rows, columns), row_sums, column_sums)
        if not (margins.rows.all() and margins.columns.all()):
            raise DataError(
                "row_sums and column_sums must be positive on a manifold. Leave out the rows and columns that sum to 0."
            )
        super().__init__(margins, retraction)

    @property
    def dimension(self) -> int:
        return (self.shape[0] - 1) * (self.shape[1] - 1)


class SymmetricStochastic(StochasticManifold):
    """Symmetric positive matrices whose rows each sum to 1.

    Parameters
    ----------
    order : int
    retraction : {"square", "balance", "canonical", "clip", "expm"}
        See ``DoublyStochastic``; "expm" is X + I − exp(−ξ), with the matrix exponential.

    Examples
    --------
    >>> SymmetricStochastic(4).dimension
    6
    """

    _retractions = (*StochasticManifold._retractions, "expm")

    def __init__(self, order: int, *, retraction: str = "square") -> None:
        check_count("order", order)
        super().__init__(SymmetricMargins(np.ones(order), np.ones(order)), retraction)

    @property
    def dimension(self) -> int:
        return self.shape[0] * (self.shape[0] - 1) // 2


class DefiniteStochastic(SymmetricStochastic):
    """Symmetric stochastic matrices that are positive definite; the parameters are those of ``SymmetricStochastic``.

    A step may not cross a singular matrix, so ``minimize`` stalls short of an optimum with an eigenvalue of zero.
    ``rmixed.doubly_stochastic.solve`` reaches it.
    """

    def center(self) -> Array:
        return 0.5 * (super().center() + np.eye(self.shape[0]))

    def move(self, space: FisherSpace, v: Array) -> tuple[Array, Array | None]:
        point, flips = super().move(space, v)
        if not _is_definite(point):
            raise StepError("the step makes an eigenvalue negative. Take a shorter step.")
        return point, flips

    def check_point(self, point: Any) -> Array:
        matrix = super().check_point(point)
        if not _is_definite(matrix):
            lowest = np.linalg.eigvalsh(matrix)[0]
            raise DataError(f"a point of {self} must be positive definite, but has the eigenvalue {lowest:.3g}.")
        return matrix

    def random_point(self, rng: np.random.Generator) -> Array:
        matrix = super().random_point(rng)
        shift = 2 * max(-np.linalg.eigvalsh(matrix)[0], 1 / len(matrix))
        return (matrix + shift * np.eye(len(matrix))) / (1 + shift)


def _shape(rows: int, columns: int | None) -> tuple[int, int]:
    if np.ndim(rows):
        raise OptionError("give the numbers of rows and columns first, and any sums as row_sums= and column_sums=.")
    check_count("rows", rows)
    if columns is not None:
        check_count("columns", columns)
    return rows, columns or rows


def _is_definite(matrix: Array) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True
