"""Directions of the coefficients along which the likelihood rises for ever.

A direction d separates some rows if Xd is zero on all the others, and moves each of these towards the edge of the
range where its response lies. That holds whatever the random effects are. The supremum of the likelihood is then
that of the other rows alone. So the coefficients that those leave undetermined are held far out along d, and the
rest, which have an ordinary optimum, are estimated. A row of unordered categories has an edge against each other
category, and a direction may separate it from only some of those.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from rmixed._typing import Array
from rmixed.mixed.generalized.families import Family
from rmixed.mixed.generalized.fixed import FixedColumns, JointColumns

# In the fit without random effects, the slope of a separated row's loss has fallen below this.
_SUSPECT = 1e-5
# The share of a direction's squared length, or of a value, that is rounding.
_NULL = 1e-13
_ROUNDING = 1e-8
# How far out a separated row's predictor is put, and a standard error that says "unknown" beside that.
_MARGIN = 30.0
_UNKNOWN = 1e3


@dataclass(frozen=True)
class Separation:
    """γ is `held` plus any combination of the orthonormal directions `free`; the others are `lost`."""

    held: Array
    free: Array
    lost: Array
    rows: int

    def shares(self, fixed: FixedColumns | JointColumns) -> Array:
        """How each coefficient changes along the lost directions: exactly zero if it has an estimate."""
        shares = fixed.to_beta @ self.lost
        shares[np.linalg.norm(shares, axis=1) <= _ROUNDING * np.linalg.norm(fixed.to_beta, axis=1)] = 0.0
        return shares

    def beta_root(self, fixed: FixedColumns | JointColumns) -> Array:
        """Columns that give the coefficients without an estimate a huge variance, and leave the rest alone."""
        return _UNKNOWN * float(np.linalg.norm(self.held)) * self.shares(fixed)


class Suspects:
    """The rows that may be separated, given γ of the fit without random effects, which has by then run far along any
    separating direction."""

    def __init__(self, fixed: FixedColumns | JointColumns, offset: Array, family: Family, coefficients: Array) -> None:
        self._fixed, self._offset, self._predictor = fixed, offset, offset + fixed.expand(coefficients)
        (edges, slopes), self._used = family.margins(self._predictor), family.weights > 0
        self._edges, self._chosen = edges, (edges != 0 if edges.ndim == 1 else edges.any(axis=1)) & self._used
        self._chosen &= slopes < _SUSPECT * np.maximum(family.weights, 1.0)

    def _along(self, change: Array) -> Array:
        return self._edges * change if self._edges.ndim == 1 else np.einsum("man,an->mn", self._edges, change)

    def count(self) -> int:
        return int(self._chosen.sum())

    def information(self) -> Array:
        """The cross-products of the other rows."""
        edges, rest = self._edges, ~self._chosen & self._used
        weights = rest if edges.ndim == 1 else np.einsum("man,mbn,mn->abn", edges, edges, rest)
        return self._fixed.gram(np.asarray(weights, float))

    def reach(self, direction: Array) -> float:
        """The most that a direction moves any row."""
        return float(np.abs(self._fixed.expand(direction)).max())

    def narrow(self, direction: Array, reach: float) -> None:
        """Keep those that it moves towards their edges."""
        self._chosen &= self._along(self._fixed.expand(direction)) > _ROUNDING * reach

    def stretch(self, direction: Array) -> float:
        """The multiple of it that puts them far enough out."""
        change, along = self._fixed.expand(direction), self._along
        # Beside random effects, the finite part of the predictor can be several times as large as it is here.
        needed = _MARGIN + 3 * np.abs(along(self._predictor - change - self._offset)) - along(self._offset)
        return float((needed[self._chosen] / along(change)[self._chosen]).max(initial=1.0))


def find_separation(
    fixed: FixedColumns | JointColumns, offset: Array, family: Family, coefficients: Array
) -> Separation | None:
    return separation_among(Suspects(fixed, offset, family, coefficients), fixed, coefficients)


def separation_among(suspects: Any, fixed: FixedColumns | JointColumns, coefficients: Array) -> Separation | None:
    """`suspects` has the methods of `Suspects`."""
    count = suspects.count() if fixed.count else 0
    while count:
        lengths, directions = np.linalg.eigh(suspects.information())
        null = lengths <= _NULL * fixed.square
        direction = directions[:, null] @ (coefficients @ directions[:, null])
        suspects.narrow(direction, suspects.reach(direction))
        if count == (count := suspects.count()):
            return Separation(suspects.stretch(direction) * direction, directions[:, ~null], directions[:, null], count)
    return None
