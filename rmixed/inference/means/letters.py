"""Compact letters: two means share a letter exactly when their difference is not significant.

Piepho's (2004) algorithm starts with one group of all the means. For each pair that differs, it splits every group that
holds both in two, and drops the groups that lie within others.
"""

from __future__ import annotations

import string
from collections.abc import Iterable

import numpy as np

from rmixed._typing import Array
from rmixed.errors import OptionError
from rmixed.inference.means.comparisons import named_contrasts
from rmixed.inference.means.estimates import Means


def compact_letters(means: Means, alpha: float, adjust: str, reverse: bool) -> list[str]:
    """Within each family, "a" goes to the lowest mean, or with `reverse` to the highest. Untestable means get none."""
    table, letters = means.table(), np.full(len(means.labels), "", object)
    estimates = np.where(table["df"].isna(), np.nan, table["estimate"]) * (-1 if reverse else 1)
    tails = named_contrasts(means, "pairwise", None, adjust, None, False).table()["p_value"].to_numpy()
    for rows in means.families:
        first, second = np.triu_indices(len(rows), 1)
        differ, tails = tails[: len(first)] < alpha, tails[len(first) :]
        letters[rows] = _letters(estimates[rows], zip(first[differ].tolist(), second[differ].tolist(), strict=True))
    return letters.tolist()


def _letters(estimates: Array, different: Iterable[tuple[int, int]]) -> list[str]:
    groups = {frozenset(np.flatnonzero(~np.isnan(estimates)).tolist())}
    for pair in different:
        split = {group for group in groups if group.issuperset(pair)}
        parts, groups = {group - {member} for group in split for member in pair}, groups - split
        groups |= {part for part in parts if not any(part < other for other in groups | parts)}
        if len(groups) > 20 * len(string.ascii_letters):
            break
    if len(groups) > len(string.ascii_letters):
        raise OptionError("these means need more than 52 letters. Compare them with pairs(), or within levels of by=.")
    ordered = sorted(groups, key=lambda group: sorted((estimates[member], member) for member in group))
    lettered = list(zip(string.ascii_letters, ordered, strict=False))
    return ["".join(letter for letter, group in lettered if member in group) for member in range(len(estimates))]
