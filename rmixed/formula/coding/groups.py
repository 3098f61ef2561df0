"""Grouping factors. An interaction has only the combinations that occur, the first factor varying slowest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rmixed._typing import Indices
from rmixed.formula.variables.levels import Levels, code_integers, labels, recode
from rmixed.formula.variables.values import Factor


@dataclass(frozen=True, eq=False)
class Grouping:
    """The levels of each factor and, for several factors, the code that each has in each combination."""

    levels: tuple[Levels, ...]
    combinations: tuple[Indices, ...] = ()

    def __len__(self) -> int:
        return len((self.combinations or self.levels)[0])

    def index(self) -> pd.Index:
        """The labels of the groups. Two combinations can share a label, and are still two groups."""
        if not self.combinations:
            return pd.Index(self.levels[0], dtype=self.levels[0].dtype, copy=True)
        pairs = zip(self.levels, self.combinations, strict=True)
        parts = [np.array(labels(levels), dtype=object)[codes].tolist() for levels, codes in pairs]
        return pd.Index(list(map(":".join, zip(*parts, strict=True))), dtype=object)

    def codes(self, factors: Sequence[Factor]) -> Indices:
        """The group of each new row, or -1."""
        matched = [factor.with_levels(levels) for factor, levels in zip(factors, self.levels, strict=True)]
        if not self.combinations:
            return matched[0].codes
        n_groups = len(self.combinations[0])
        pairs = zip(self.combinations, matched, strict=True)
        codes, seen = combine([Factor(np.concatenate([known, new.codes]), new.levels) for known, new in pairs])
        group = np.full(len(seen[0]), -1)
        group[codes[:n_groups]] = np.arange(n_groups)
        return recode(codes[n_groups:], group)


def learn_grouping(factors: Sequence[Factor]) -> tuple[Grouping, Indices]:
    """The groups in rows without gaps or unused levels, and each row's group."""
    if len(factors) == 1:
        return Grouping((factors[0].levels,)), factors[0].codes
    codes, combinations = combine(factors)
    return Grouping(tuple(factor.levels for factor in factors), tuple(combinations)), codes


def combine(factors: Sequence[Factor]) -> tuple[Indices, list[Indices]]:
    """Each row's combination, or -1 if it has a gap, and each factor's code in each combination.

    The combinations are renumbered after every factor, so that their count never exceeds that of the rows.
    """
    complete = np.logical_and.reduce([factor.codes >= 0 for factor in factors])
    rows = slice(None) if complete.all() else complete
    codes, first = code_integers(factors[0].codes[rows])
    combinations = [first]
    for factor in factors[1:]:
        width = max(1, len(factor.levels))
        codes, pairs = code_integers(codes * width + factor.codes[rows])
        combinations = [earlier[pairs // width] for earlier in combinations] + [pairs % width]
    everywhere = np.full(len(complete), -1, dtype=np.intp)
    everywhere[rows] = codes
    return everywhere, combinations
