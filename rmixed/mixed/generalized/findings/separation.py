"""Directions of the coefficients along which the likelihood rises for ever.

A direction d separates some rows if Xd is zero on all the others, and moves each of these towards the edge of the
range where its response lies. That holds whatever the random effects are. The supremum of the likelihood is then
that of the other rows alone. So the coefficients that those leave undetermined are held far out along d, and the
rest, which have an ordinary optimum, are estimated. A row of unordered categories has an edge against each other
category, and a direction may separate it from only some of those.
"""

from __future__ import annotations

from dataclasses import dataclass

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


def find_separation(
    fixed: FixedColumns | JointColumns, offset: Array, family: Family, coefficients: Array
) -> Separation | None:
    """From γ of the fit without random effects, which has by then run far along any separating direction."""
    edges, slopes = family.margins(predictor := offset + fixed.expand(coefficients))

    def along(change: Array) -> Array:
        return edges * change if edges.ndim == 1 else np.einsum("man,an->mn", edges, change)

    def information(chosen: np.ndarray) -> Array:
        return fixed.gram(1.0 * chosen if edges.ndim == 1 else np.einsum("man,mbn,mn->abn", edges, edges, chosen))

    suspects = (edges != 0 if edges.ndim == 1 else edges.any(axis=1)) & (family.weights > 0)
    suspects &= slopes < _SUSPECT * np.maximum(family.weights, 1.0)
    while fixed.count and suspects.any():
        lengths, directions = np.linalg.eigh(information(~suspects & (family.weights > 0)))
        null = lengths <= _NULL * fixed.square
        direction = directions[:, null] @ (coefficients @ directions[:, null])
        change = fixed.expand(direction)
        margins = along(change)
        moved = suspects & (margins > _ROUNDING * np.abs(change).max())
        if np.array_equal(moved, suspects):
            # Beside random effects, the finite part of the predictor can be several times as large as it is here.
            needed = _MARGIN + 3 * np.abs(along(predictor - change - offset)) - along(offset)
            stretch = max(float((needed[moved] / margins[moved]).max()), 1.0)
            return Separation(stretch * direction, directions[:, ~null], directions[:, null], int(moved.sum()))
        suspects = moved
    return None
