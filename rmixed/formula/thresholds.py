"""The thresholds of ordered categories, as the first of a model's listed coefficients.

A row's thresholds are T·Σⱼ wⱼαⱼ, for a `basis` T and the row's `columns` w, which are an intercept and any further
columns of ``thresholds=``. Moving all thresholds alike is moving the linear predictor the other way, so each αⱼ also
stands for the main formula's column of the same name, which is then not listed.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rmixed._typing import Array, Indices

THRESHOLDS = "thresholds"
FLEXIBLE, EQUIDISTANT, SYMMETRIC = SPACINGS = ("flexible", "equidistant", "symmetric")


@dataclass(frozen=True, eq=False)
class Thresholds:
    """`cuts` name the places between the categories, and `main` has the names of the main formula's columns."""

    cuts: tuple[str, ...]
    spacing: str
    columns: tuple[str, ...]
    main: tuple[str, ...]

    @cached_property
    def _parameters(self) -> dict[str, Array]:
        """The columns of T, under the names that R's ordinal gives them."""
        count, unit = len(self.cuts), np.eye(len(self.cuts))
        if self.spacing == FLEXIBLE or count == 1:
            return dict(zip(self.cuts, unit, strict=True))
        if self.spacing == EQUIDISTANT:
            return {"threshold.1": np.ones(count), "spacing": np.arange(float(count))}
        low, high, upper = (count - 1) // 2, count // 2, 1.0 * (np.arange(count) >= count // 2)
        centre = {"central": np.ones(count)} if count % 2 else {"central.1": 1 - upper, "central.2": upper}
        return centre | {f"spacing.{j}": unit[high + j] - unit[low - j] for j in range(1, low + 1)}

    @cached_property
    def basis(self) -> Array:
        return np.column_stack(list(self._parameters.values()))

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Of α, column by column."""
        if len(self.columns) == 1:
            return tuple(self._parameters)
        return tuple(f"{name}.{column}" for column in self.columns for name in self._parameters)

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def is_own(self) -> np.ndarray:
        """For each of the main formula's columns, whether it is listed."""
        return ~np.isin(self.main, self.columns)

    @property
    def listed(self) -> tuple[str, ...]:
        return *self.names, *(name for name in self.main if name not in self.columns)

    @cached_property
    def averages(self) -> Array:
        """The matrix that gives, from α, each column's effect on the mean of a row's thresholds."""
        return np.kron(np.eye(len(self.columns)), self.basis.mean(axis=0))

    @cached_property
    def to_main(self) -> Array:
        """The matrix that gives the main formula's coefficients from the listed ones, so that Xβ counts from the mean
        of the thresholds."""
        shared = np.array(self.main)[:, None] == np.array(self.columns)
        return np.hstack([-1.0 * shared @ self.averages, np.eye(len(self.main))[:, self.is_own]])

    def from_fitted(self, common: Array, contrasts: Array | float) -> Array:
        """A fit has a linear predictor with the thresholds' columns and then the main formula's own, and thresholds
        whose mean is zero. This gives rows for the listed coefficients from the rows of those two parts."""
        count, ones = len(self.columns), np.linalg.lstsq(self.basis, np.ones(len(self.cuts)))[0].round(12)
        return np.concatenate([contrasts - np.kron(np.eye(count), ones[:, None]) @ common[:count], common[count:]])

    def listed_places(self, kept: Indices) -> Indices:
        """From the places of that linear predictor's columns, of which the thresholds' are all kept."""
        count = len(self.columns)
        return np.concatenate([np.arange(len(self)), kept[count:] + len(self) - count])
