"""Between-within degrees of freedom, which are counted and not estimated (Pinheiro and Bates 2000, section 2.4.2).

A column of X belongs to the outermost grouping within whose levels it is constant, or else to the rows. A grouping with
mᵢ levels and pᵢ columns has mᵢ − mᵢ₋₁ − pᵢ degrees of freedom, where m₀ is 1 with an intercept, and 0 without. The
intercept takes those of the rows. A test of several coefficients takes the fewest that any of them has, as in mmrm.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.errors import OptionError
from rmixed.inference.designs import column_of
from rmixed.inference.testing.reference import Reference
from rmixed.mixed.core.fit import Fit

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class BetweenWithin(Reference):
    """A direction times `shares` is its weight on each coefficient's standard error. `counted` is by coefficient."""

    shares: Array
    counted: Array

    description = "Between-within degrees of freedom"

    def single(self, directions: Array) -> Any:
        fewest = np.where(np.abs(directions @ self.shares) > 100 * _ROUNDING, self.counted[..., None, :], np.inf).min(
            -1
        )
        return np.where(fewest > 0, fewest, np.nan)

    def joint(self, directions: Array) -> tuple[float, float]:
        return float(self.single(directions).min()), 1.0


def between_within(fit: Fit, groupings: Sequence[Indices]) -> BetweenWithin:
    """`groupings` has each row's level of nested factors, from the outermost in."""
    if fit.curve or len(fit.listed_predictors) > 1:
        raise OptionError(
            "between-within degrees of freedom are counted for one linear predictor of the mean, which this model does "
            "not have. Use confint() or bootstrap_test()."
        )
    rows, root = fit.design.rows, fit.estimate.beta_root
    count = len(rows.index)
    sizes = {int(codes.max()) + 1: codes for codes in [np.zeros(count, np.intp), *groupings, np.arange(count)]}
    firsts = [np.unique(codes, return_index=True)[1][codes] for codes in sizes.values()]
    columns = (column_of(rows, fit.schema.main, j) for j in fit.main.kept)
    depths = np.array([_depth(column, firsts) for column in columns])
    used = np.bincount(depths, minlength=len(sizes))
    left = np.diff([used[0], *list(sizes)[1:]]) - used[1:]
    shares = np.linalg.pinv(root / np.linalg.norm(root, axis=1, keepdims=True))
    return BetweenWithin(root, None, shares, left[depths - 1].astype(float))


def _depth(column: Array, firsts: Sequence[Indices]) -> int:
    """The first grouping in which each row has the value of its level's first row."""
    allowed = _ROUNDING * np.ptp(column)
    return next(depth for depth, first in enumerate(firsts) if np.abs(column - column[first]).max() <= allowed)
